#include "results.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "log.h"

static Error keep(Result *result, const char *source, const double *values, Int size) {
  double *copy = realloc(result->values, ((size_t)size + 1) * sizeof *copy);
  if (!copy) return ERROR_MEMORY;
  if (size) memcpy(copy, values, (size_t)size * sizeof *copy);
  *result = (Result){copy, size, source};
  return 0;
}

static Error keep_vector(Result *result, const char *source, Vec x) {
  const double *values = NULL;
  Int size = 0;
  TRY(petsc.VecGetLocalSize(x, &size));
  TRY(petsc.VecGetArrayRead(x, &values));
  TRY(keep(result, source, values, size));
  return petsc.VecRestoreArrayRead(x, &values);
}

Error keep_solution(Solver *solver, Vec x) { return keep_vector(&solver->solution, "KSP", x); }

Error keep_outer_vector(const char *source, Vec x) {
  for (Solver *solver = solvers; solver; solver = solver->next)
    if (solver->awaits_outer && x) TRY(keep_vector(&solver->outer, source, x));
  return 0;
}

Error keep_outer_values(const char *source, const double *values, Int size) {
  for (Solver *solver = solvers; solver; solver = solver->next)
    if (solver->awaits_outer) TRY(keep(&solver->outer, source, values, size));
  return 0;
}

static void write_result(const Solver *solver, const Result *result) {
  char name[FILE_NAME_SIZE];
  struct timespec time;
  if (!result->source) return;
  clock_gettime(CLOCK_REALTIME, &time);
  const char *path = new_file(".result", name, sizeof name), *why = why_no_room(8.0 * (double)result->size + 400);
  FILE *file = why ? NULL : fopen(path, "we");
  if (file) {
    fprintf(file, "%s\t%s\t%d\t%ld%09ld\n", solver->key, result->source, world.rank, (long)time.tv_sec, time.tv_nsec);
    bool is_whole = fwrite(result->values, sizeof(double), (size_t)result->size, file) == (size_t)result->size;
    if (!fclose(file) && is_whole) return;
  }
  report_failed_write(path, why ? why : strerror(errno));
}

void write_results(void) {
  for (const Solver *solver = solvers; solver; solver = solver->next) {
    write_result(solver, &solver->solution);
    write_result(solver, &solver->outer);
  }
}
