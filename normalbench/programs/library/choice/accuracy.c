#include "accuracy.h"

#include <math.h>

#include "../base/method.h"

/* Rounding excuses no residual above this, relative to ‖Db‖∞, as when a nearly singular matrix makes x huge. */
static const double LOOSEST_ROUNDING = 1e-8;
/* Two solvers with the same residual can have very different errors, so a guess must be so much below the tolerance. */
static const double MARGIN = 0.1;
static const double DIRECT_ERROR = 1e-13;

Error pose(KSP ksp, bool transposed, Posed *posed) {
  Bool has_guess = 0;
  *posed = (Posed){.ksp = ksp, .transposed = transposed};
  TRY(petsc.KSPGetOperators(ksp, &posed->A, NULL));
  TRY(petsc.KSPGetRhs(ksp, &posed->b));
  TRY(petsc.KSPGetInitialGuessNonzero(ksp, &has_guess));
  if (has_guess) TRY(petsc.KSPGetSolution(ksp, &posed->guess));
  return is_applied_once(ksp, &posed->is_direct);
}

Error find_row_scale(Mat aij, Vec scale) {
  double *values = NULL;
  Int size = 0;
  TRY(petsc.MatGetRowMaxAbs(aij, scale, NULL));
  TRY(petsc.VecGetLocalSize(scale, &size));
  TRY(petsc.VecGetArray(scale, &values));
  for (Int i = 0; i < size; i++) values[i] = values[i] > 0 ? 1 / values[i] : 1;
  return petsc.VecRestoreArray(scale, &values);
}

static Error measure(const Ranks *ranks, Vec r, Vec scale, Norms *norms) {
  const double *values = NULL, *d = NULL;
  double sum = 0, most = 0;
  Int size = 0;
  TRY(petsc.VecGetLocalSize(r, &size));
  TRY(petsc.VecGetArrayRead(r, &values));
  TRY(petsc.VecGetArrayRead(scale, &d));
#pragma omp simd reduction(+ : sum) reduction(max : most)
  for (Int i = 0; i < size; i++) {
    double scaled = fabs(d[i] * values[i]);
    sum += values[i] * values[i];
    most = scaled > most ? scaled : most;
  }
  TRY(petsc.VecRestoreArrayRead(scale, &d));
  TRY(petsc.VecRestoreArrayRead(r, &values));
  TRY(sum_over(ranks, &sum, 1));
  TRY(max_over(ranks, &most, 1));
  *norms = (Norms){.plain = sqrt(sum), .scaled = most};
  return 0;
}

Error compute_residual(const Ranks *ranks, const Posed *posed, Vec x, Vec scale, Vec r, Norms *norms) {
  if (x) TRY((posed->transposed ? petsc.MatMultTranspose : petsc.MatMult)(posed->A, x, r));
  TRY(x ? petsc.VecAYPX(r, -1, posed->b) : petsc.VecCopy(posed->b, r));
  TRY(measure(ranks, r, scale, norms));
  return x ? petsc.VecNorm(x, NORM_INFINITY, &norms->solution) : 0;
}

Error preconditioned_norm(const Posed *posed, Vec r, Vec work, double *norm) {
  PC pc = NULL;
  NullSpace null_space = NULL;
  TRY(petsc.KSPGetPC(posed->ksp, &pc));
  TRY((posed->transposed ? petsc.PCApplyTranspose : petsc.PCApply)(pc, r, work));
  TRY(petsc.MatGetNullSpace(posed->A, &null_space));
  if (null_space) TRY(petsc.MatNullSpaceRemove(null_space, work));
  return petsc.VecNorm(work, NORM_2, norm);
}

Error find_target(const Posed *posed, double tuned_rtol, Vec r, Norms first, Vec work, Target *target) {
  double rtol = 0, atol = 0, plain = target->rhs.plain, preconditioned = 0, of_guess = 0;
  int norm = 0;
  Test test;
  target->error = DIRECT_ERROR;
  if (posed->is_direct) return 0;
  TRY(petsc.KSPGetTolerances(posed->ksp, &rtol, &atol, NULL, NULL));
  TRY(petsc.KSPGetNormType(posed->ksp, &norm));
  TRY(test_of(posed->ksp, &test));
  TRY(preconditioned_norm(posed, posed->b, work, &preconditioned));
  target->reference = 1;
  if (posed->guess && (test.is_relative_to_guess || test.is_relative_to_least)) {
    TRY(preconditioned_norm(posed, r, work, &of_guess));
    target->reference = fmin(1, fmin(first.plain / plain, of_guess / preconditioned));
  }
  /* The natural norm of b is at most the larger of these two. */
  double own = norm == KSP_NORM_UNPRECONDITIONED ? plain : fmax(plain, preconditioned);
  double tolerance = fmax(rtol * target->reference, atol / own), relative = MARGIN * tolerance;
  target->plain = (tuned_rtol > 0 ? fmin(relative, tuned_rtol) : relative) * plain;
  target->error = fmax(relative, DIRECT_ERROR);
  target->preconditioned = tolerance * preconditioned;
  return 0;
}

static double rounding_in(const Target *target, Norms residual) {
  return fmin(target->rounding * (residual.solution + target->rhs.scaled), LOOSEST_ROUNDING * target->rhs.scaled);
}

bool is_rounding(const Target *target, Norms residual) { return residual.scaled <= rounding_in(target, residual); }

double needed_reduction(const Target *target, Norms residual) {
  if (!isfinite(residual.plain + residual.scaled + residual.solution)) return 0;
  return residual.scaled ? fmax(target->plain / residual.plain, rounding_in(target, residual) / residual.scaled) : 1;
}
