#include "process.h"

#include <stdlib.h>

#include "../base/log.h"
#include "saving.h"

int depth;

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
