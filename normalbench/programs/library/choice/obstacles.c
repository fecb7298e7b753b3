#include "obstacles.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "../base/factors.h"
#include "../base/matrices.h"
#include "../base/method.h"

/* The Krylov methods whose only result is the solution of Ax = b, and which start from any guess. */
static const char PLAIN_METHODS[] =
    " richardson chebyshev gmres fgmres lgmres gcr cg fcg groppcg pipecg cr minres bcgs bicg ";
/* The preconditioners that change neither the system nor the guess before a solve. The last two run the program's code. */
static const char PLAIN_PRECONDITIONERS[] =
    " none jacobi pbjacobi vpbjacobi sor ilu icc lu cholesky bjacobi asm gasm redundant telescope mg gamg hypre ml"
    " fieldsplit composite ksp shell python ";

typedef struct {
  int64_t id;
  Obstacle obstacle;
} Mark;

static void *marks;

const char *obstacle_text(Obstacle obstacle) {
#define TEXT(name, text) text,
  static const char *const texts[] = {OBSTACLES(TEXT)};
  return texts[obstacle];
}

static int compare_marks(const void *first, const void *second) {
  const Mark *a = first, *b = second;
  return a->id != b->id ? (a->id > b->id) - (a->id < b->id) : (int)a->obstacle - (int)b->obstacle;
}

static Error is_marked(Object object, Obstacle obstacle, bool *marked) {
  Mark mark = {0, obstacle};
  TRY(petsc.PetscObjectGetId(object, &mark.id));
  *marked = tfind(&mark, &marks, compare_marks);
  return 0;
}

Error mark_object(Object object, Obstacle obstacle) {
  Mark wanted = {0, obstacle}, *mark;
  TRY(petsc.PetscObjectGetId(object, &wanted.id));
  if (tfind(&wanted, &marks, compare_marks)) return 0;
  if (!(mark = malloc(sizeof *mark))) return ERROR_MEMORY;
  *mark = wanted;
  return tsearch(mark, &marks, compare_marks) ? 0 : ERROR_MEMORY;
}

static void note(Obstacle *obstacle, bool holds, Obstacle found) {
  if (holds && found > *obstacle) *obstacle = found;
}

static Error check_operator(KSP ksp, Obstacle *obstacle) {
  Mat A = NULL;
  NullSpace null_space = NULL;
  Int rows = 0, columns = 0, local_rows = 0, local_columns = 0;
  int side = 0;
  Bool is_scaled = 0;
  bool has;
  TRY(petsc.KSPGetOperators(ksp, &A, NULL));
  TRY(has_entries(A, &has));
  note(obstacle, !has, MATRIX_FREE);
  TRY(petsc.MatGetSize(A, &rows, &columns));
  TRY(petsc.MatGetLocalSize(A, &local_rows, &local_columns));
  note(obstacle, rows != columns || local_rows != local_columns, NOT_SQUARE);
  /* PETSc keeps the null space out of the solution only if it preconditions on the left. */
  TRY(petsc.MatGetNullSpace(A, &null_space));
  TRY(petsc.KSPGetPCSide(ksp, &side));
  note(obstacle, null_space && side != PC_LEFT, NULL_SPACE_ON_THE_RIGHT);
  if (petsc.KSPGetDiagonalScale) TRY(petsc.KSPGetDiagonalScale(ksp, &is_scaled));
  note(obstacle, is_scaled, SCALED_SYSTEM);
  return 0;
}

static Error note_mark(Obstacle *obstacle, Object object, Obstacle mark) {
  bool marked;
  TRY(is_marked(object, mark, &marked));
  note(obstacle, marked, mark);
  return 0;
}

Error check_factors(PC pc, Obstacle *obstacle) {
  bool is_plain;
  TRY(is_plain_factorisation(pc, &is_plain));
  note(obstacle, !is_plain, INEXACT_FACTORS);
  return note_mark(obstacle, pc, READS_FACTORS);
}

static Error check_preconditioner(KSP ksp, PC pc, Obstacle *obstacle) {
  Bool reuses = 0, is_in_place = 0;
  int side = 0;
  bool is_exact;
  const char *type;
  TRY(type_of(pc, &type));
  TRY(petsc.KSPGetPCSide(ksp, &side));
  if (is_one_of(type, " lu cholesky ilu icc ")) TRY(petsc.PCFactorGetUseInPlace(pc, &is_in_place));
  note(obstacle, !is_one_of(type, PLAIN_PRECONDITIONERS) || is_in_place || side == PC_SYMMETRIC, SPECIAL_PRECONDITIONER);
  TRY(is_factorisation(pc, &is_exact));
  TRY(petsc.PCGetReusePreconditioner(pc, &reuses));
  note(obstacle, is_exact && !reuses, EXACT_PRECONDITIONER);
  return note_mark(obstacle, pc, SPECIAL_PRECONDITIONER);
}

static Error check_method(KSP ksp, PC pc, Obstacle *obstacle) {
  Bool estimates = 0, seeks_curvature = 0, has_sweeps = 0;
  int side = 0;
  const char *method;
  TRY(type_of(ksp, &method));
  note(obstacle, !is_one_of(method, PLAIN_METHODS), SPECIAL_METHOD);
  /* With preconditioning on the right, BiCGStab keeps a guess, and adds it to each later solution that had none. */
  TRY(petsc.KSPGetPCSide(ksp, &side));
  note(obstacle, !strcmp(method, "bcgs") && side != PC_LEFT, SPECIAL_METHOD);
  /* Richardson's method may hand the whole solve to the preconditioner, which has another test or none. */
  if (!strcmp(method, "richardson")) TRY(petsc.PCApplyRichardsonExists(pc, &has_sweeps));
  note(obstacle, has_sweeps, SPECIAL_METHOD);
  if (is_one_of(method, " cg minres ")) {  // TAO and SNES offer a radius to every method.
    if (petsc.KSPGetConvergedNegativeCurvature) TRY(petsc.KSPGetConvergedNegativeCurvature(ksp, &seeks_curvature));
    note(obstacle, seeks_curvature, TRUST_REGION);
    TRY(note_mark(obstacle, ksp, TRUST_REGION));
  }
  TRY(petsc.KSPGetComputeSingularValues(ksp, &estimates));
  note(obstacle, estimates, ESTIMATES_SPECTRUM);
  return note_mark(obstacle, ksp, ESTIMATES_SPECTRUM);
}

static Error check_stopping(KSP ksp, Obstacle *obstacle) {
  Test test;
  int norm = 0;
  TRY(petsc.KSPGetNormType(ksp, &norm));
  TRY(test_of(ksp, &test));
  bool is_fixed = norm == KSP_NORM_NONE || test.accepts_limit;
  note(obstacle, is_fixed, FIXED_ITERATIONS);
  note(obstacle, !is_fixed && !test.is_default, OWN_TEST);
  return 0;
}

static Error check_transpose(KSP ksp, Obstacle *obstacle) {
  Mat A = NULL;
  NullSpace right = NULL, left = NULL;
  TRY(petsc.KSPGetOperators(ksp, &A, NULL));
  TRY(petsc.MatGetNullSpace(A, &right));
  TRY(petsc.MatGetTransposeNullSpace(A, &left));
  note(obstacle, right || left, SINGULAR_TRANSPOSE);
  return note_mark(obstacle, ksp, EXPLICIT_TRANSPOSE);
}

Error find_obstacle(KSP ksp, bool transposed, Obstacle *obstacle) {
  const double *residuals = NULL, *errors = NULL;
  PC pc = NULL;
  bool once;
  *obstacle = can_stand_in() ? NO_OBSTACLE : UNKNOWN_LAYOUT;
  if (*obstacle) return 0;
  TRY(check_operator(ksp, obstacle));
  if (transposed) TRY(check_transpose(ksp, obstacle));
  TRY(petsc.KSPGetResidualHistory(ksp, &residuals, NULL));
  TRY(petsc.KSPGetErrorHistory(ksp, &errors, NULL));
  note(obstacle, residuals || errors, READS_HISTORY);
  TRY(petsc.KSPGetPC(ksp, &pc));
  TRY(is_applied_once(ksp, &once));
  if (once) return check_factors(pc, obstacle);
  TRY(check_preconditioner(ksp, pc, obstacle));
  TRY(check_method(ksp, pc, obstacle));
  return check_stopping(ksp, obstacle);
}
