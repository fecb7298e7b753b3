#include "attempt.h"

#include <float.h>
#include <math.h>
#include <stdio.h>

#include "../base/method.h"

/* A solution is improved by solving for its residual. Each such solve is a round. */
enum { MAX_ROUNDS = 7 };
/* A round aims so far below what is needed, since its own norm drifts from the true one. */
static const double AIM = 0.7;
/* The correction of a later round shows the error only if it reduces the residual by the first factor. Once that is
   mostly rounding, it takes the second. */
static const double TELLING = 0.03, TELLING_IN_ROUNDING = 1e-3;
/* Rounding may keep the error above its target, but not above the first, or the second for a factorisation. */
static const double LARGEST_SETTLED = 1e-9, LARGEST_OF_FACTORS = 1e-6;
/* Without these rounds, a Krylov method may never reach a factorisation's residual. It needs only this error then. */
static const double ERROR_ALONE = 1e-10;
/* Outside this range, the square of a residual's norm could overflow or underflow. */
static const double LEAST_NORM = 1e-120, GREATEST_NORM = 1e120;
/* The backward error of a factorisation may be the first. An iteration can leave its whole residual in the few rows
   that decide the solution, such as those of a thin seal, and is held to the second. */
static const double OF_FACTORS = 64 * DBL_EPSILON, OF_ITERATIONS = 8 * DBL_EPSILON;
/* A product with a vector of ones is zero, or two such products are equal, up to this size after scaling. */
static const double NEGLIGIBLE = 1e-13;

/* Give ‖D(Av − b)‖∞, or that with the transpose. `b` is given in `work`. */
static Error product_less(const Use *use, bool transposed, Vec v, double *size) {
  Chosen *chosen = use->chosen;
  Posed posed = {.A = use->posed.A, .b = chosen->work, .transposed = transposed};
  Norms norms;
  TRY(compute_residual(use->ranks, &posed, v, chosen->scale, chosen->r, &norms));
  *size = norms.scaled;
  return 0;
}

/* Pure Neumann conditions leave a constant free, and each preconditioner arrives at another one. A conservative
   scheme has the constant on the left. */
static Error has_constant_null_vector(const Use *use, bool *has) {
  double right, left;
  TRY(petsc.VecSet(use->chosen->x, 1));
  TRY(petsc.VecSet(use->chosen->work, 0));
  TRY(product_less(use, false, use->chosen->x, &right));
  TRY(product_less(use, true, use->chosen->x, &left));
  *has = fmin(right, left) < NEGLIGIBLE;
  return 0;
}

/* A Cholesky factorisation reads one triangle, and so is of another matrix unless A is symmetric. */
static Error is_misread(const Use *use, bool *misread) {
  Chosen *chosen = use->chosen;
  PC pc = NULL;
  const char *type;
  double *values = NULL, difference;
  *misread = false;
  TRY(petsc.KSPGetPC(use->posed.ksp, &pc));
  TRY(type_of(pc, &type));
  if (!use->posed.is_direct || !is_one_of(type, " cholesky ")) return 0;
  TRY(petsc.VecGetArray(chosen->x, &values));
  for (Int i = 0; i < chosen->local_rows; i++) values[i] = fmod(0.618034 * (double)(i + use->ranks->rank), 1);
  TRY(petsc.VecRestoreArray(chosen->x, &values));
  TRY(petsc.MatMult(use->posed.A, chosen->x, chosen->work));
  TRY(product_less(use, true, chosen->x, &difference));
  *misread = !(difference < NEGLIGIBLE);
  return 0;
}

static Error inspect_matrix(const Use *use, Obstacle *obstacle) {
  NullSpace null_space = NULL;
  bool is_singular = false, misread;
  TRY(petsc.MatGetNullSpace(use->posed.A, &null_space));
  if (!null_space) TRY(has_constant_null_vector(use, &is_singular));
  TRY(is_misread(use, &misread));
  *obstacle = is_singular ? UNDECLARED_NULL_SPACE : misread ? INEXACT_FACTORS : NO_OBSTACLE;
  return 0;
}

static bool is_usable(Norms norms) {
  return fmin(norms.plain, norms.scaled) > LEAST_NORM && norms.plain < GREATEST_NORM && norms.scaled < GREATEST_NORM;
}

/* Set x to the program's guess and r to its residual. */
static Error begin(Use *use, Attempt *attempt) {
  Chosen *chosen = use->chosen;
  const Posed *posed = &use->posed;
  Target *target = &attempt->target;
  TRY(posed->guess ? petsc.VecCopy(posed->guess, chosen->x) : petsc.VecSet(chosen->x, 0));
  TRY(compute_residual(use->ranks, posed, NULL, chosen->scale, chosen->r, &target->rhs));
  attempt->residual = target->rhs;
  if (!is_usable(target->rhs)) {
    double sum = 1;
    if (posed->is_direct) TRY(petsc.VecNorm(posed->b, NORM_1, &sum));
    if (sum != 0) attempt->obstacle = UNUSABLE_RHS;
    return 0;
  }
  if (posed->guess) TRY(compute_residual(use->ranks, posed, chosen->x, chosen->scale, chosen->r, &attempt->residual));
  TRY(is_applied_once(chosen->ksp, &attempt->is_factorised));
  attempt->is_factorised &= use->choice->lag == 1;
  target->rounding = attempt->is_factorised ? OF_FACTORS : OF_ITERATIONS;
  return find_target(posed, use->choice->rtol, chosen->r, attempt->residual, chosen->work, target);
}

/* If A is symmetric, the product of a residual with these weights is the sum of the errors. That shows the error of a
   region that is nearly cut off from the rest, which the residual's norm does not. For most singular matrices, they
   cannot be computed or are huge. */
static Error find_weights(Use *use, bool *has_diverged) {
  Chosen *chosen = use->chosen;
  NullSpace null_space = NULL;
  TRY(petsc.MatGetNullSpace(use->posed.A, &null_space));
  if (chosen->weights || null_space) return 0;
  TRY(petsc.VecDuplicate(chosen->x, &chosen->weights));
  TRY(petsc.VecSet(chosen->work, 1));
  return solve_chosen(use, chosen->work, chosen->weights, TELLING, has_diverged);
}

/* A correction is A⁻¹ of the residual before it, and the residual after it is taken to be magnified as much. */
static Error estimate_error(const Use *use, Attempt *attempt, int round, Norms before) {
  Chosen *chosen = use->chosen;
  Int rows = 0;
  double correction = 0, size = 0, sum = 0, earlier = attempt->error;
  bool is_at_floor = is_rounding(&attempt->target, attempt->residual);
  TRY(petsc.VecNorm(chosen->x, NORM_2, &size));
  TRY(petsc.VecGetSize(chosen->x, &rows));
  if (chosen->weights) TRY(petsc.VecDot(chosen->weights, chosen->r, &sum));
  attempt->error = fabs(sum) / sqrt((double)rows) / size;
  attempt->is_settled = is_at_floor && attempt->is_factorised && attempt->error < LARGEST_OF_FACTORS;
  if (attempt->is_settled || !attempt->residual.plain) return 0;
  if (round) TRY(petsc.VecNorm(chosen->work, NORM_2, &correction));
  double left = is_at_floor ? 1 : attempt->residual.plain / before.plain;
  attempt->error = round ? fmax(correction * left / size, attempt->error) : INFINITY;
  bool has_stalled = is_at_floor && is_rounding(&attempt->target, before) && attempt->error > earlier / 4;
  attempt->is_settled = has_stalled && attempt->error < LARGEST_SETTLED;
  return 0;
}

/* Give the factor by which the residual must still shrink, and what asks for that. The cheapest tests come first. */
static Error judge(const Use *use, const Attempt *attempt, double *reduction, const char **what) {
  const Target *target = &attempt->target;
  double norm = 0;
  *what = "residual";
  if ((*reduction = needed_reduction(target, attempt->residual)) < 1) return 0;
  *what = "estimated error";
  if (!attempt->is_settled && !(attempt->error <= target->error)) {
    *reduction = isfinite(attempt->error) ? target->error / attempt->error : TELLING;
    return 0;
  }
  *what = "residual in the norm of the program's preconditioner";
  if (!use->posed.is_direct) TRY(preconditioned_norm(&use->posed, use->chosen->r, use->chosen->work, &norm));
  if (!(norm <= target->preconditioned)) *reduction = isfinite(norm) ? target->preconditioned / norm : 0;
  return 0;
}

static Error describe_miss(Use *use, bool has_diverged, const char *what) {
  const char *reason = "";
  TRY(petsc.KSPGetConvergedReasonString(use->chosen->ksp, &reason));
  snprintf(use->failure.why, sizeof use->failure.why, has_diverged ? "it did not converge (%s)" : "its %s was too large",
           has_diverged ? reason : what);
  return 0;
}

/* The first round stops short, so that the second, which estimates the error, costs nothing more. */
static double aim_of(const Attempt *attempt, int round, double reduction) {
  double telling = is_rounding(&attempt->target, attempt->residual) ? TELLING_IN_ROUNDING : TELLING;
  if (!round) return AIM * reduction / TELLING;
  return telling == TELLING ? fmin(AIM * reduction, telling) : telling;
}

/* A guess of the program's own that passes needs no estimate of its error. */
static Error iterate(Use *use, Attempt *attempt) {
  Chosen *chosen = use->chosen;
  double reduction;
  const char *what;
  bool has_diverged = false;
  TRY(judge(use, attempt, &reduction, &what));
  for (int round = 0; reduction < 1; round++) {
    Norms before = attempt->residual;
    if (round == MAX_ROUNDS || has_diverged || (round && !reduction)) return describe_miss(use, has_diverged, what);
    TRY(set_up_chosen(use));
    TRY(find_weights(use, &has_diverged));
    if (has_diverged && !*use->failure.why) return describe_miss(use, has_diverged, what);
    double aim = aim_of(attempt, round, reduction);
    TRY(solve_chosen(use, chosen->r, chosen->work, aim, &has_diverged));
    if (*use->failure.why) return 0;
    TRY(petsc.VecAXPY(chosen->x, 1, chosen->work));
    TRY(compute_residual(use->ranks, &use->posed, chosen->x, chosen->scale, chosen->r, &attempt->residual));
    attempt->needed_rtol = fmax(aim * before.plain, attempt->residual.plain) / attempt->target.rhs.plain;
    TRY(estimate_error(use, attempt, round, before));
    TRY(judge(use, attempt, &reduction, &what));
  }
  if (use->posed.is_direct && attempt->error > 0) attempt->needed_rtol *= fmax(1, ERROR_ALONE / attempt->error);
  return 0;
}

/* A program can change entries in place, which PETSc does not see. Its iterative solver then uses the new ones. */
Error make_attempt(Use *use, Attempt *attempt) {
  bool has_changed = false;
  *attempt = (Attempt){0};
  TRY(take_matrix(use, &has_changed));
  if (*use->failure.why) return discard_chosen(use);
  if (has_changed || !use->posed.is_direct) TRY(inspect_matrix(use, &use->chosen->obstacle));
  attempt->obstacle = use->chosen->obstacle;
  if (!attempt->obstacle) TRY(begin(use, attempt));
  if (!attempt->obstacle) TRY(iterate(use, attempt));
  return *use->failure.why ? discard_chosen(use) : 0;
}
