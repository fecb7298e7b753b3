#include "results.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "../base/log.h"

enum { SUMS = 16, SKETCH = 1 + SUMS };

static Error add_sketch(Result *result, const double *values, Int size) {
  double *all = realloc(result->sketches, (size_t)(result->count + 1) * SKETCH * sizeof *all), squares = 0;
  if (!all) return ERROR_MEMORY;
  result->sketches = all;
  double *sketch = memset(all + SKETCH * result->count++, 0, SKETCH * sizeof *all);
  uint64_t random = 0;
  for (Int i = 0; i < size; i++) {
    random = random * 6364136223846793005 + 1442695040888963407;
    sketch[1 + i % SUMS] += values[i] * (1 - 2 * (int)(random >> 63));
    squares += values[i] * values[i];
  }
  sketch[0] = sqrt(squares);
  return 0;
}

static Error keep(Result *result, const char *source, const double *values, Int size) {
  double *copy = realloc(result->values, ((size_t)size + 1) * sizeof *copy);
  if (!copy) return ERROR_MEMORY;
  if (size) memcpy(copy, values, (size_t)size * sizeof *copy);
  result->values = copy;
  result->size = size;
  result->source = source;
  return add_sketch(result, values, size);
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
  size_t sketched = (size_t)result->count * SKETCH, size = (size_t)result->size;
  const char *path = new_file(".result", name, sizeof name), *why = why_no_room(8.0 * (double)(sketched + size) + 400);
  FILE *file = why ? NULL : fopen(path, "we");
  if (file) {
    fprintf(file, "%s\t%s\t%d\t%ld%09ld\t%ld\n", solver->key, result->source, world.rank, (long)time.tv_sec, time.tv_nsec,
            (long)result->count);
    bool is_whole = fwrite(result->sketches, sizeof(double), sketched, file) == sketched &&
                    fwrite(result->values, sizeof(double), size, file) == size;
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
