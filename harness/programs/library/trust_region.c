#include "trust_region.h"

#include <string.h>

#include "matrices.h"
#include "process.h"

/* With a preconditioner, an iterate of CG can be longer than the solution. So the radius must be this much larger. */
static const double ROOM = 1000;
/* A row whose entries add up to zero is dominant but for rounding. */
static const double ROUNDING = 1e-13;
static const char NAME[] = "normalbench_trust_region";

/* A radius of 0 is none. `objective` is the value of xᵀAx/2 − bᵀx at the step. */
typedef struct {
  Attachment attachment;
  double radius, norm, objective;
  bool has_step;
} Region;

static Error find_region(KSP ksp, Region **region) { return find_attachment(ksp, NAME, (Attachment **)region); }

static Error make_region(KSP ksp, Region **region) { return attach(ksp, NAME, sizeof(Region), (Attachment **)region); }

Error has_trust_region(KSP ksp, bool *has) {
  Bool seeks_curvature = 0;
  Region *region;
  const char *method;
  TRY(type_of(ksp, &method));
  *has = is_one_of(method, " stcg nash gltr qcg ");
  if (!is_one_of(method, " cg minres ")) return 0;  // TAO and SNES offer a radius to every method.
  if (petsc.KSPGetConvergedNegativeCurvature) TRY(petsc.KSPGetConvergedNegativeCurvature(ksp, &seeks_curvature));
  TRY(find_region(ksp, &region));
  *has = seeks_curvature || region;
  return 0;
}

/* By Gershgorin's theorem, a symmetric matrix whose positive diagonal dominates its rows has no negative eigenvalue. */
static Error is_diagonally_dominant(Mat A, bool *is_dominant) {
  Mat aij = NULL;
  Vec excess = NULL, diagonal = NULL;
  double most = 0;
  TRY(as_aij(A, &aij));
  TRY(petsc.MatCreateVecs(aij, &diagonal, &excess));
  TRY(petsc.MatGetRowSumAbs(aij, excess));
  TRY(petsc.MatGetDiagonal(aij, diagonal));
  TRY(petsc.VecAXPY(excess, -2 * (1 + ROUNDING), diagonal));
  TRY(petsc.VecMax(excess, NULL, &most));
  *is_dominant = most <= 0;
  TRY(petsc.VecDestroy(&excess));
  TRY(petsc.VecDestroy(&diagonal));
  return petsc.MatDestroy(&aij);
}

Error check_curvature(KSP ksp, Obstacle *obstacle) {
  Mat A = NULL;
  Bool is_declared = 0, is_spd = 0;
  TRY(petsc.KSPGetOperators(ksp, &A, NULL));
  if (petsc.MatIsSPDKnown) TRY(petsc.MatIsSPDKnown(A, &is_declared, &is_spd));
  bool is_definite = is_declared && is_spd;
  if (!is_definite && petsc.MatGetRowSumAbs) TRY(is_diagonally_dominant(A, &is_definite));
  if (!is_definite) *obstacle = UNKNOWN_CURVATURE;
  return 0;
}

Error check_step(KSP ksp, Vec x, Obstacle *obstacle) {
  Region *region;
  double norm = 0;
  TRY(find_region(ksp, &region));
  if (!region || !region->radius) return 0;
  TRY(petsc.VecNorm(x, NORM_2, &norm));
  if (!(ROOM * norm < region->radius)) *obstacle = NEAR_THE_RADIUS;
  return 0;
}

Error keep_step(KSP ksp, Vec x) {
  Region *region;
  Vec b = NULL;
  double product = 0;
  TRY(make_region(ksp, &region));
  TRY(petsc.KSPGetRhs(ksp, &b));
  TRY(petsc.VecNorm(x, NORM_2, &region->norm));
  TRY(petsc.VecDot(b, x, &product));
  region->objective = -product / 2;
  region->has_step = true;
  return 0;
}

Error forget_step(KSP ksp) {
  Region *region;
  TRY(find_region(ksp, &region));
  if (region) region->has_step = false;
  return 0;
}

EXPORTED Error KSPCGSetRadius(KSP ksp, double radius) {
  Region *region;
  TRY(WRAPPED(KSPCGSetRadius)(ksp, radius));
  if (!is_active()) return 0;
  TRY(make_region(ksp, &region));
  region->radius = radius;
  return 0;
}

EXPORTED Error KSPCGGetNormD(KSP ksp, double *norm) {
  Region *region = NULL;
  TRY(WRAPPED(KSPCGGetNormD)(ksp, norm));
  if (is_active()) TRY(find_region(ksp, &region));
  if (region && region->has_step) *norm = region->norm;
  return 0;
}

EXPORTED Error KSPCGGetObjFcn(KSP ksp, double *objective) {
  Region *region = NULL;
  TRY(WRAPPED(KSPCGGetObjFcn)(ksp, objective));
  if (is_active()) TRY(find_region(ksp, &region));
  if (region && region->has_step) *objective = region->objective;
  return 0;
}

/* These options set what has no getter. They are looked for at once, since a program may delete them after use. */
static Error mark_options(KSP ksp) {
  static const char *const names[] = {"-ksp_cg_radius", "-ksp_cg_dtype", "-ksp_minres_radius"};
  Options options = NULL;
  const char *method, *prefix = NULL;
  TRY(type_of(ksp, &method));
  TRY(petsc.KSPGetOptionsPrefix(ksp, &prefix));
  if (petsc.PetscObjectGetOptions) TRY(petsc.PetscObjectGetOptions(ksp, &options));
  for (size_t i = 0; i < LENGTH(names); i++) {
    Bool is_given = 0;
    if (is_one_of(method, strstr(names[i], "minres") ? " minres " : " stcg nash "))
      TRY(petsc.PetscOptionsHasName(options, prefix, names[i], &is_given));
    if (is_given) TRY(mark_object(ksp, TRUST_REGION));
  }
  return 0;
}

EXPORTED Error KSPSetFromOptions(KSP ksp) {
  TRY(WRAPPED(KSPSetFromOptions)(ksp));
  return is_active() ? mark_options(ksp) : 0;
}
