#include "levels.h"

#include <string.h>

enum { DM_BOUNDARY_PERIODIC = 3, DMDA_Q0 = 0, MOST_LEVELS = 30 };
/* Coarsening stops at so many unknowns, or before a rank has fewer points along an axis than so many stencils. */
enum { SMALL = 500, LEAST_WIDTHS = 4 };
/* The last level is factorised, so it must have at most so many unknowns, or this share of the finest level's. */
static const double CHEAP_LU = 5000, CHEAP_SHARE = 1.0 / 50;

static Error dm_of(KSP ksp, DM *dm, const char **type) {
  PC pc = NULL;
  *type = "";
  TRY(petsc.KSPGetPC(ksp, &pc));
  TRY(petsc.PCGetDM(pc, dm));
  return *dm ? type_of(*dm, type) : 0;
}

static Error count_grids(DM dm, Int rows, Int *count) {
  Int dimension = 0, points[3] = {0}, ranks[3] = {0}, unknowns = 0, width = 0;
  int boundaries[3] = {0}, interpolation = 0;
  TRY(petsc.DMDAGetInfo(dm, &dimension, &points[0], &points[1], &points[2], &ranks[0], &ranks[1], &ranks[2], &unknowns, &width,
                        &boundaries[0], &boundaries[1], &boundaries[2], NULL));
  TRY(petsc.DMDAGetInterpolationType(dm, &interpolation));
  for (Int axis = 0; axis < dimension; axis++) unknowns *= points[axis];
  if (unknowns != rows) return 0;
  for (bool halves = true; halves && unknowns > SMALL;) {
    Int coarser = unknowns;
    for (Int axis = 0; axis < dimension; axis++) {
      Int last = boundaries[axis] != DM_BOUNDARY_PERIODIC && interpolation != DMDA_Q0, cells = points[axis] - last;
      coarser = coarser / points[axis] * (cells / 2 + last);
      points[axis] = cells / 2 + last;
      halves &= cells % 2 == 0 && points[axis] >= LEAST_WIDTHS * (width ? width : 1) * ranks[axis];
    }
    if (halves) unknowns = coarser, ++*count;
  }
  if ((double)unknowns > CHEAP_LU && (double)unknowns > CHEAP_SHARE * (double)rows) *count = 1;
  return 0;
}

static Error count_meshes(DM dm, Int *count) {
  Int fields = 0;
  TRY(petsc.DMGetNumFields(dm, &fields));
  while (fields && *count < MOST_LEVELS) {
    Int coarse_fields = 0;
    TRY(petsc.DMGetCoarseDM(dm, &dm));
    if (dm) TRY(petsc.DMGetNumFields(dm, &coarse_fields));
    if (coarse_fields != fields) break;
    ++*count;
  }
  return 0;
}

Error count_levels(KSP own, Int *count) {
  DM dm = NULL;
  Mat A = NULL;
  Int rows = 0;
  const char *type;
  *count = 1;
  TRY(dm_of(own, &dm, &type));
  TRY(petsc.KSPGetOperators(own, &A, NULL));
  TRY(petsc.MatGetSize(A, &rows, NULL));
  return !strcmp(type, "da") ? count_grids(dm, rows, count) : !strcmp(type, "plex") ? count_meshes(dm, count) : 0;
}

/* Replace a reference to a DM by one to the next coarser. */
static Error go_down(DM *dm, bool is_grid, Mat *interpolation) {
  DM coarse = NULL;
  Handle communicator = 0;
  TRY(petsc.PetscObjectGetComm(*dm, &communicator));
  TRY(is_grid ? petsc.DMCoarsen(*dm, communicator, &coarse) : petsc.DMGetCoarseDM(*dm, &coarse));
  if (!is_grid) TRY(petsc.PetscObjectReference(coarse));
  TRY(petsc.DMCreateInterpolation(coarse, *dm, interpolation, NULL));
  TRY(petsc.DMDestroy(dm));
  *dm = coarse;
  return 0;
}

Error give_levels(KSP own, PC pc) {
  DM given = NULL, dm = NULL;
  Handle communicator = 0;
  Int count;
  int kind = 0;
  const char *type;
  TRY(dm_of(own, &given, &type));
  TRY(count_levels(own, &count));
  TRY(petsc.PetscObjectGetComm(pc, &communicator));
  if (count < 2)
    return petsc.PetscError(communicator, __LINE__, "the set-up of the multigrid", __FILE__, ERROR_UNSUPPORTED, ERROR_INITIAL,
                            "the program's DM has too few coarser levels at this size and on this number of ranks");
  bool is_grid = !strcmp(type, "da");
  TRY(is_grid ? petsc.DMClone(given, &dm) : petsc.PetscObjectReference(dm = given));
  if (is_grid) TRY(petsc.DMDAGetInterpolationType(given, &kind));
  if (is_grid) TRY(petsc.DMDASetInterpolationType(dm, kind));
  TRY(petsc.PCSetType(pc, "mg"));
  TRY(petsc.PCMGSetLevels(pc, count, NULL));
  for (Int level = count - 1; level; level--) {
    Mat interpolation = NULL;
    TRY(go_down(&dm, is_grid, &interpolation));
    TRY(petsc.PCMGSetInterpolation(pc, level, interpolation));
    TRY(petsc.MatDestroy(&interpolation));
  }
  return petsc.DMDestroy(&dm);
}
