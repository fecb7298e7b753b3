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

typedef struct {
  Int dimension, points[3], ranks[3], fields, width;
  int boundaries[3], stencil, interpolation;
} Grid;

static Error grid_of(DM dm, Grid *grid) {
  *grid = (Grid){0};
  TRY(petsc.DMDAGetInfo(dm, &grid->dimension, &grid->points[0], &grid->points[1], &grid->points[2], &grid->ranks[0],
                        &grid->ranks[1], &grid->ranks[2], &grid->fields, &grid->width, &grid->boundaries[0],
                        &grid->boundaries[1], &grid->boundaries[2], &grid->stencil));
  return petsc.DMDAGetInterpolationType(dm, &grid->interpolation);
}

/* DMClone would copy the coordinates too, and PETSc can recurse without end when it coarsens those. */
static Error copy_grid(DM given, Handle communicator, DM *copy) {
  Grid grid;
  const void *ranges[3] = {0};
  TRY(grid_of(given, &grid));
  TRY(petsc.DMDAGetOwnershipRanges(given, &ranges[0], &ranges[1], &ranges[2]));
  TRY(petsc.DMDACreate(communicator, copy));
  TRY(petsc.DMSetDimension(*copy, grid.dimension));
  TRY(petsc.DMDASetSizes(*copy, grid.points[0], grid.points[1], grid.points[2]));
  TRY(petsc.DMDASetNumProcs(*copy, grid.ranks[0], grid.ranks[1], grid.ranks[2]));
  TRY(petsc.DMDASetOwnershipRanges(*copy, ranges[0], ranges[1], ranges[2]));
  TRY(petsc.DMDASetBoundaryType(*copy, grid.boundaries[0], grid.boundaries[1], grid.boundaries[2]));
  TRY(petsc.DMDASetDof(*copy, grid.fields));
  TRY(petsc.DMDASetStencilType(*copy, grid.stencil));
  TRY(petsc.DMDASetStencilWidth(*copy, grid.width));
  TRY(petsc.DMDASetInterpolationType(*copy, grid.interpolation));
  return petsc.DMSetUp(*copy);
}

static Error count_grids(DM dm, Int rows, Int *count) {
  Grid grid;
  TRY(grid_of(dm, &grid));
  Int unknowns = grid.fields, *points = grid.points;
  for (Int axis = 0; axis < grid.dimension; axis++) unknowns *= points[axis];
  if (unknowns != rows) return 0;
  for (bool halves = true; halves && unknowns > SMALL;) {
    Int coarser = unknowns;
    for (Int axis = 0; axis < grid.dimension; axis++) {
      Int last = grid.boundaries[axis] != DM_BOUNDARY_PERIODIC && grid.interpolation != DMDA_Q0, cells = points[axis] - last;
      coarser = coarser / points[axis] * (cells / 2 + last);
      points[axis] = cells / 2 + last;
      halves &= cells % 2 == 0 && points[axis] >= LEAST_WIDTHS * (grid.width ? grid.width : 1) * grid.ranks[axis];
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
  Mat A = NULL;
  Int count, rows = 0;
  const char *type;
  TRY(dm_of(own, &given, &type));
  TRY(count_levels(own, &count));
  TRY(petsc.PetscObjectGetComm(pc, &communicator));
  TRY(petsc.PCGetOperators(pc, &A, NULL));
  TRY(petsc.MatGetSize(A, &rows, NULL));
  if (count < 2 && (double)rows > CHEAP_LU)  // The smoother alone will do for the first grids of a sequence.
    return petsc.PetscError(communicator, __LINE__, "the set-up of the multigrid", __FILE__, ERROR_UNSUPPORTED, ERROR_INITIAL,
                            "the program's DM has too few coarser levels at this size and on this number of ranks");
  bool is_grid = !strcmp(type, "da");
  if (count > 1) TRY(is_grid ? copy_grid(given, communicator, &dm) : petsc.PetscObjectReference(dm = given));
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
