#include "accuracy.h"

#include <float.h>
#include <math.h>

#include "method.h"

/* A direct solver is replaced only to this relative residual, or to the limit that rounding sets. */
static const double DIRECT_RTOL = 1e-12;
/* No solver can bring ‖D(b − Ax)‖ far below ε(‖x‖ + ‖Db‖). A residual within this factor of that has passed,
   unless it is above the second number relative to ‖Db‖, as when a nearly singular matrix makes x huge. */
static const double ROUNDING = 32 * DBL_EPSILON, LOOSEST_ROUNDING = 1e-8;
/* The tolerance was tuned in the plain norm. The scaled one may miss it by this factor, but never the program's. */
static const double SCALING_SLACK = 10;

Error find_row_scale(Mat aij, Vec scale) {
  double *values = NULL;
  Int size = 0;
  TRY(petsc.MatGetRowMaxAbs(aij, scale, NULL));
  TRY(petsc.VecGetLocalSize(scale, &size));
  TRY(petsc.VecGetArray(scale, &values));
  for (Int i = 0; i < size; i++) values[i] = values[i] > 0 ? 1 / values[i] : 1;
  return petsc.VecRestoreArray(scale, &values);
}

Error norms_of(const Ranks *ranks, Vec v, Vec scale, Norms *norms) {
  const double *values = NULL, *d = NULL;
  double plain = 0, scaled = 0;
  Int size = 0;
  TRY(petsc.VecGetLocalSize(v, &size));
  TRY(petsc.VecGetArrayRead(v, &values));
  TRY(petsc.VecGetArrayRead(scale, &d));
#pragma omp simd reduction(+ : plain, scaled)
  for (Int i = 0; i < size; i++) {
    plain += values[i] * values[i];
    scaled += (d[i] * values[i]) * (d[i] * values[i]);
  }
  TRY(petsc.VecRestoreArrayRead(scale, &d));
  TRY(petsc.VecRestoreArrayRead(v, &values));
  double sums[] = {plain, scaled};
  TRY(sum_over(ranks, sums, LENGTH(sums)));
  *norms = (Norms){sqrt(sums[0]), sqrt(sums[1])};
  return 0;
}

/* One pass over the vectors and one reduction give all three norms. */
Error compute_residual(const Ranks *ranks, Mat A, Vec b, Vec x, Vec scale, Vec r, Norms *norms, double *solution_norm) {
  const double *rhs = NULL, *solution = NULL, *d = NULL;
  double *residual = NULL, plain = 0, scaled = 0, of_solution = 0;
  Int size = 0;
  TRY(petsc.MatMult(A, x, r));
  TRY(petsc.VecGetLocalSize(r, &size));
  TRY(petsc.VecGetArrayRead(b, &rhs));
  TRY(petsc.VecGetArrayRead(x, &solution));
  TRY(petsc.VecGetArrayRead(scale, &d));
  TRY(petsc.VecGetArray(r, &residual));
#pragma omp simd reduction(+ : plain, scaled, of_solution)
  for (Int i = 0; i < size; i++) {
    double value = rhs[i] - residual[i];
    residual[i] = value;
    plain += value * value;
    scaled += (d[i] * value) * (d[i] * value);
    of_solution += solution[i] * solution[i];
  }
  TRY(petsc.VecRestoreArray(r, &residual));
  TRY(petsc.VecRestoreArrayRead(scale, &d));
  TRY(petsc.VecRestoreArrayRead(x, &solution));
  TRY(petsc.VecRestoreArrayRead(b, &rhs));
  double sums[] = {plain, scaled, of_solution};
  TRY(sum_over(ranks, sums, LENGTH(sums)));
  *norms = (Norms){sqrt(sums[0]), sqrt(sums[1])};
  *solution_norm = sqrt(sums[2]);
  return 0;
}

/* A Krylov method around an exact factorisation is as accurate as that, unless it keeps an old one. */
static Error solves_exactly(KSP ksp, bool *is_exact) {
  PC pc = NULL;
  Bool reuses = 0;
  bool direct, once;
  TRY(petsc.KSPGetPC(ksp, &pc));
  TRY(petsc.PCGetReusePreconditioner(pc, &reuses));
  TRY(is_direct(ksp, &direct));
  TRY(is_applied_once(ksp, &once));
  *is_exact = direct && (once || !reuses);
  return 0;
}

Error find_target(KSP ksp, const Choice *choice, Norms rhs, Norms first, Target *target) {
  double rtol = 0, atol = 0;
  int norm = 0;
  bool is_exact;
  Test test;
  TRY(petsc.KSPGetTolerances(ksp, &rtol, &atol, NULL, NULL));
  TRY(petsc.KSPGetNormType(ksp, &norm));
  TRY(solves_exactly(ksp, &is_exact));
  TRY(test_of(ksp, &test));
  /* These are relative to b. If the program's norm is preconditioned, the scaled norm stands for it. */
  double reference = test.is_relative_to_guess ? fmin(1, fmin(first.plain / rhs.plain, first.scaled / rhs.scaled)) : 1;
  double absolute = atol / (norm == KSP_NORM_UNPRECONDITIONED ? rhs.plain : fmax(rhs.plain, rhs.scaled));
  double asked = is_exact ? DIRECT_RTOL : fmax(rtol * reference, absolute);
  /* A program that now asks for more accuracy than when it was tuned gets as much more. */
  double tightening = !is_exact && rtol > 0 && rtol < choice->own_rtol ? rtol / choice->own_rtol : 1;
  double tuned = choice->rtol > 0 ? choice->rtol * tightening : asked;
  target->rhs = rhs;
  target->allowed = (Norms){fmin(asked, tuned) * rhs.plain, fmin(asked, SCALING_SLACK * tuned) * rhs.scaled};
  target->is_absolute = !is_exact && absolute > rtol * reference;
  return 0;
}

double needed_reduction(const Target *target, Norms residual, double solution_norm) {
  if (!isfinite(residual.plain + residual.scaled + solution_norm)) return 0;
  if (!residual.plain && !residual.scaled) return 1;
  double rounding = fmin(ROUNDING * (solution_norm + target->rhs.scaled), LOOSEST_ROUNDING * target->rhs.scaled);
  double to_tolerance = fmin(target->allowed.plain / residual.plain, target->allowed.scaled / residual.scaled);
  return fmax(to_tolerance, rounding / residual.scaled);
}
