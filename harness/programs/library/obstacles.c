#include "obstacles.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "matrices.h"
#include "method.h"
#include "trust_region.h"

/* The Krylov methods whose only result is the solution of Ax = b. The last two need the checks of trust_region.h. */
static const char PLAIN_METHODS[] =
    " preonly none richardson chebyshev gmres fgmres lgmres dgmres pgmres pipefgmres gcr pipegcr cg fcg groppcg pipecg"
    " pipecgrr pipelcg pipeprcg pipecg2 pipefcg cr pipecr minres symmlq bcgs ibcgs fbcgs fbcgsr bcgsl pipebcgs qmrcgs"
    " bicg cgs tfqmr tcqmr lcd cgne stcg nash ";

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

Error is_applied_once(KSP ksp, bool *once) {
  const char *method;
  TRY(type_of(ksp, &method));
  *once = is_one_of(method, " preonly none ");
  return 0;
}

Error is_direct(KSP ksp, bool *direct) {
  PC pc = NULL;
  Mat A = NULL, P = NULL;
  const char *type;
  TRY(petsc.KSPGetPC(ksp, &pc));
  TRY(petsc.KSPGetOperators(ksp, &A, &P));
  TRY(type_of(pc, &type));
  *direct = A == P && is_one_of(type, " lu cholesky ");
  return 0;
}

static void note(Obstacle *obstacle, bool holds, Obstacle found) {
  if (holds && found > *obstacle) *obstacle = found;
}

static Error check_operator(KSP ksp, Obstacle *obstacle) {
  Mat A = NULL;
  NullSpace null_space = NULL;
  Int rows = 0, columns = 0, local_rows = 0, local_columns = 0;
  int side = 0;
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
  return 0;
}

static Error check_preconditioner(KSP ksp, Obstacle *obstacle) {
  PC pc = NULL;
  Bool is_in_place = 0;
  bool once, direct, marked;
  const char *method, *type;
  TRY(petsc.KSPGetPC(ksp, &pc));
  TRY(type_of(ksp, &method));
  TRY(type_of(pc, &type));
  TRY(is_applied_once(ksp, &once));
  TRY(is_direct(ksp, &direct));
  note(obstacle, once && !direct, APPLIED_ONCE);
  /* This pair sweeps `max_it` times, with no test. */
  note(obstacle, !strcmp(method, "richardson") && !strcmp(type, "sor"), FIXED_ITERATIONS);
  if (is_one_of(type, " lu cholesky ilu icc ")) TRY(petsc.PCFactorGetUseInPlace(pc, &is_in_place));
  note(obstacle, is_in_place, FACTORS_IN_PLACE);
  TRY(is_marked(pc, READS_FACTORS, &marked));
  note(obstacle, marked, READS_FACTORS);
  TRY(is_marked(pc, TRANSFORMS_SYSTEM, &marked));
  note(obstacle, marked, TRANSFORMS_SYSTEM);
  return 0;
}

static Error check_method(KSP ksp, Obstacle *obstacle) {
  Bool estimates = 0;
  const char *method;
  bool marked, has_region;
  TRY(type_of(ksp, &method));
  note(obstacle, !is_one_of(method, PLAIN_METHODS), SPECIAL_METHOD);
  TRY(has_trust_region(ksp, &has_region));
  note(obstacle, has_region && !is_one_of(method, " cg stcg nash "), TRUST_REGION);
  TRY(is_marked(ksp, TRUST_REGION, &marked));
  note(obstacle, marked && (has_region || is_one_of(method, " cg minres ")), TRUST_REGION);
  TRY(is_marked(ksp, NEAR_THE_RADIUS, &marked));
  note(obstacle, marked && has_region, NEAR_THE_RADIUS);
  TRY(petsc.KSPGetComputeSingularValues(ksp, &estimates));
  TRY(is_marked(ksp, ESTIMATES_SPECTRUM, &marked));
  note(obstacle, estimates || marked, ESTIMATES_SPECTRUM);
  return 0;
}

static Error check_stopping(KSP ksp, Obstacle *obstacle) {
  const double *residuals = NULL, *errors = NULL;
  Test test;
  int norm = 0;
  bool once;
  TRY(petsc.KSPGetResidualHistory(ksp, &residuals, NULL));
  TRY(petsc.KSPGetErrorHistory(ksp, &errors, NULL));
  note(obstacle, residuals || errors, READS_HISTORY);
  TRY(is_applied_once(ksp, &once));
  if (once) return 0;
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
  bool marked;
  TRY(petsc.KSPGetOperators(ksp, &A, NULL));
  TRY(petsc.MatGetNullSpace(A, &right));
  TRY(petsc.MatGetTransposeNullSpace(A, &left));
  note(obstacle, right || left, SINGULAR_TRANSPOSE);
  TRY(is_marked(ksp, EXPLICIT_TRANSPOSE, &marked));
  note(obstacle, marked, EXPLICIT_TRANSPOSE);
  return 0;
}

Error find_obstacle(KSP ksp, bool transposed, Obstacle *obstacle) {
  *obstacle = can_stand_in() ? NO_OBSTACLE : UNKNOWN_LAYOUT;
  if (*obstacle) return 0;
  TRY(check_operator(ksp, obstacle));
  TRY(check_preconditioner(ksp, obstacle));
  TRY(check_method(ksp, obstacle));
  if (transposed) TRY(check_transpose(ksp, obstacle));
  return check_stopping(ksp, obstacle);
}
