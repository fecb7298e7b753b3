#include "process.h"

#include <pthread.h>
#include <stdlib.h>

#include "early.h"
#include "log.h"
#include "results.h"
#include "saving.h"

int depth;
static uint64_t settings;
static bool is_child;

static const char *setting(const char *name) {
  const char *value = getenv(name);
  settings = hash_text(settings, value ? value : "");
  return value ? value : "";
}

static void begin_child(void) {
  is_child = true;
  world.size = 0;  // So it says nothing, unless it solves.
  leave_log_to_parent();
  forget_recorded();
  forget_counts();
}

__attribute__((constructor)) static void begin(void) {
  const char *folder = setting("NORMALBENCH_LOG");
  open_log(*folder ? folder : NULL);
  limit_saving(*folder ? (double)strtoll(setting("NORMALBENCH_DISK_LIMIT"), NULL, 10) : 0);
  read_choices(setting("NORMALBENCH_CHOICES"));
  pthread_atfork(NULL, NULL, begin_child);
}

__attribute__((destructor)) static void end(void) {
  if (!is_child && is_petsc_loaded()) leave_mark("petsc");
  if (!is_child) note_unclaimed_set_ups();
  write_results();
  print_summary();
}

/* Return the name of the mark for a PETSc whose numbers are not real doubles, or NULL. */
static const char *other_scalars(void) {
  int type = 0;
  Bool is_found = 0;
  if (petsc.PetscDataTypeFromString("scalar", &type, &is_found)) return "precision";
  return type == PETSC_DOUBLE ? NULL : type == PETSC_COMPLEX ? "complex" : "precision";
}

static bool can_work(void) {
  const char *missing = load_petsc(), *scalars = missing ? NULL : other_scalars();
  if (!is_logging() && !has_choices()) return false;
  if (missing) {
    leave_mark("old");
    fprintf(stderr, "normalbench: nothing is recorded or applied, because this PETSc has no %s.\n", missing);
  }
  if (scalars) leave_mark(scalars);
  if (scalars && has_choices())
    fputs("normalbench: nothing is applied, because this PETSc is not built for real numbers in double precision.\n", stderr);
  return !missing && !scalars;
}

bool is_active(void) {
  static bool is_known, works;
  if (!is_known) works = can_work();
  is_known = true;
  return works;
}

bool is_replacing(void) { return is_active() && has_choices(); }

bool keeps_results(void) { return is_logging() && !is_saving(); }

void *wrapped(const char *name, void **known) {
  if (!*known && !(*known = petsc_symbol(name))) {
    fprintf(stderr, "normalbench: the program has called %s, which none of its shared libraries has.\n", name);
    abort();
  }
  return *known;
}

/* A rank without this library would never join the others' decisions. This is where that can still be seen. */
EXPORTED Error PetscInitialize(int *count, char ***arguments, const char *file, const char *help) {
  static bool is_checked;
  TRY(WRAPPED(PetscInitialize)(count, arguments, file, help));
  if (is_checked || !is_active()) return 0;
  is_checked = true;
  return check_world(settings);
}
