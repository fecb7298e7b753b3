#include "chosen.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "levels.h"

/* A solution that fails the test is improved by solving for its residual, up to this many solves in all. */
enum { MAX_ROUNDS = 4 };
/* The first solve aims just below the tolerance, since its own norm drifts from the true one. Later ones aim lower. */
static const double FIRST_MARGIN = 0.98, LATER_MARGIN = 0.3, TIGHTEST_RTOL = 1e-13, LOOSEST_RTOL = 0.5;
/* Outside this range, the square of a residual's norm could overflow or underflow. */
static const double LEAST_NORM = 1e-120, GREATEST_NORM = 1e120;
static const double SINGULAR = 1e-13;

typedef struct {
  Chosen *chosen;
  const Choice *choice;
  const Ranks *ranks;
  KSP own;
  Mat A, P;
  Vec b, guess;
  bool transposed, has_new_pattern, has_guess;
  Target target;
  Norms residual;
  Obstacle obstacle;
  Failure miss;
} Attempt;

Error release_chosen(Chosen *chosen) {
  Vec *vectors[] = {&chosen->x, &chosen->r, &chosen->correction, &chosen->rhs, &chosen->scale};
  for (size_t i = 0; i < LENGTH(vectors); i++) TRY(petsc.VecDestroy(vectors[i]));
  TRY(petsc.KSPDestroy(&chosen->ksp));
  TRY(petsc.MatDestroy(&chosen->aij));
  TRY(petsc.MatDestroy(&chosen->nearby));
  free(chosen->history);
  *chosen = (Chosen){0};
  return 0;
}

static Error note_norm(Chosen *chosen, Int iteration, double norm) {
  if (iteration >= chosen->history_capacity) {
    Int capacity = 2 * iteration + 16;
    double *longer = realloc(chosen->history, (size_t)capacity * sizeof *longer);
    if (!longer) return ERROR_MEMORY;
    while (chosen->history_capacity < capacity) longer[chosen->history_capacity++] = -1;
    chosen->history = longer;
  }
  chosen->history[iteration] = norm;
  return 0;
}

static Error monitor(KSP ksp, int iteration, double norm, void *data) {
  Chosen *chosen = data;
  (void)ksp;
  return iteration ? note_norm(chosen, chosen->iterations + iteration, norm) : 0;
}

/* A chosen fieldsplit gets the program's fields, unless it finds its own in the matrix. */
static Error give_fields(KSP own, PC pc) {
  const char *type;
  Bool detects = 0;
  Fields fields;
  TRY(type_of(pc, &type));
  if (strcmp(type, "fieldsplit")) return 0;
  TRY(petsc.PCFieldSplitGetDetectSaddlePoint(pc, &detects));
  if (detects) return 0;
  TRY(fields_of(own, &fields));
  for (Int i = 0; i < fields.count; i++) TRY(petsc.PCFieldSplitSetIS(pc, NULL, fields.sets[i]));
  return release_fields(&fields);
}

static Error give_operators(Chosen *chosen) {
  return petsc.KSPSetOperators(chosen->ksp, chosen->aij, chosen->nearby ? chosen->nearby : chosen->aij);
}

static Error create_solver(Attempt *attempt) {
  Chosen *chosen = attempt->chosen;
  PC pc = NULL;
  bool once;
  TRY(petsc.KSPCreate(attempt->ranks->of_petsc, &chosen->ksp));
  TRY(give_operators(chosen));
  TRY(petsc.KSPGetPC(chosen->ksp, &pc));
  if (attempt->choice->uses_levels) TRY(give_levels(attempt->own, pc));
  TRY(petsc.KSPSetFromOptions(chosen->ksp));
  TRY(is_applied_once(chosen->ksp, &once));
  if (!once) TRY(petsc.KSPMonitorSet(chosen->ksp, monitor, chosen, NULL));
  return give_fields(attempt->own, pc);
}

/* Pure Neumann conditions leave a constant free, and each preconditioner arrives at another one. */
static Error find_constant_null_vector(Attempt *attempt) {
  Chosen *chosen = attempt->chosen;
  Norms norms;
  Int rows = 0;
  TRY(petsc.VecSet(chosen->x, 1));
  TRY(petsc.MatMult(chosen->aij, chosen->x, chosen->r));
  TRY(norms_of(attempt->ranks, chosen->r, chosen->scale, &norms));
  TRY(petsc.VecGetSize(chosen->r, &rows));
  chosen->is_singular = norms.scaled < SINGULAR * sqrt((double)rows);
  return 0;
}

static Error take_matrix(void *data) {
  Attempt *attempt = data;
  Chosen *chosen = attempt->chosen;
  if (!chosen->x) {
    TRY(petsc.VecDuplicate(attempt->guess, &chosen->x));
    TRY(petsc.VecDuplicate(attempt->b, &chosen->r));
    TRY(petsc.VecCreate(attempt->ranks->of_petsc, &chosen->scale));
    Int rows = 0;
    TRY(petsc.VecGetSize(attempt->b, &rows));
    TRY(petsc.VecSetSizes(chosen->scale, chosen->local_rows, rows));
    TRY(petsc.VecSetType(chosen->scale, "standard"));
  }
  TRY(renew_aij(attempt->A, attempt->transposed, attempt->has_new_pattern, &chosen->aij));
  if (attempt->P) TRY(renew_aij(attempt->P, attempt->transposed, attempt->has_new_pattern, &chosen->nearby));
  TRY(find_row_scale(chosen->aij, chosen->scale));
  if (attempt->has_new_pattern || chosen->is_singular) TRY(find_constant_null_vector(attempt));
  TRY(chosen->ksp ? give_operators(chosen) : create_solver(attempt));
  Int lag = attempt->choice->lag, earlier = chosen->matrices++;
  return petsc.KSPSetReusePreconditioner(chosen->ksp, earlier && (!lag || earlier % lag));
}

/* The set-up goes through the PC, because an error inside KSPSetUp leaves PETSc's count of nested solves wrong. */
static Error set_up(void *data) {
  PC pc = NULL;
  TRY(petsc.KSPGetPC(((Attempt *)data)->chosen->ksp, &pc));
  return petsc.PCSetUp(pc);
}

/* This is a step of its own, because it is not collective and so may fail on some ranks only. */
static Error set_up_blocks(void *data) {
  PC pc = NULL;
  TRY(petsc.KSPGetPC(((Attempt *)data)->chosen->ksp, &pc));
  return petsc.PCSetUpOnBlocks(pc);
}

static bool is_usable(Norms norms) {
  return fmin(norms.plain, norms.scaled) > LEAST_NORM && norms.plain < GREATEST_NORM && norms.scaled < GREATEST_NORM;
}

/* Set x to the initial guess and r to its residual, and say whether that is the solution already. */
static Error begin(Attempt *attempt, bool *is_solved) {
  Chosen *chosen = attempt->chosen;
  NullSpace outside = NULL;
  Norms rhs;
  double solution_norm = 0, sum = 1;
  TRY(petsc.MatGetTransposeNullSpace(attempt->A, &outside));
  if (outside) {
    if (!chosen->rhs) TRY(petsc.VecDuplicate(attempt->b, &chosen->rhs));
    TRY(petsc.VecCopy(attempt->b, chosen->rhs));
    TRY(petsc.MatNullSpaceRemove(outside, attempt->b = chosen->rhs));
  }
  TRY(norms_of(attempt->ranks, attempt->b, chosen->scale, &rhs));
  if (!is_usable(rhs)) {
    if (!attempt->has_guess) TRY(petsc.VecNorm(attempt->b, NORM_1, &sum));
    *is_solved = true;
    attempt->obstacle = sum == 0 ? NO_OBSTACLE : UNUSABLE_RHS;
    attempt->target.is_absolute = true;
    return petsc.VecSet(chosen->x, 0);
  }
  attempt->residual = rhs;
  if (!attempt->has_guess) TRY(petsc.VecCopy(attempt->b, chosen->r));
  else {
    TRY(petsc.VecCopy(attempt->guess, chosen->x));
    TRY(compute_residual(attempt->ranks, attempt->A, attempt->b, chosen->x, chosen->scale, chosen->r, &attempt->residual,
                         &solution_norm));
  }
  TRY(find_target(attempt->own, attempt->choice, rhs, attempt->residual, &attempt->target));
  *is_solved = needed_reduction(&attempt->target, attempt->residual, solution_norm) >= 1;
  return *is_solved && !attempt->has_guess ? petsc.VecSet(chosen->x, 0) : 0;
}

/* Solve for the residual to this relative tolerance, and add that to x, or with `is_first` store it there. */
static Error correct(Attempt *attempt, double rtol, bool is_first) {
  Chosen *chosen = attempt->chosen;
  NullSpace null_space = NULL;
  double divergence = 0;
  Int limit = 0, iterations = 0;
  if (!is_first && !chosen->correction) TRY(petsc.VecDuplicate(chosen->x, &chosen->correction));
  Vec correction = is_first ? chosen->x : chosen->correction;
  TRY(petsc.KSPGetTolerances(chosen->ksp, NULL, NULL, &divergence, &limit));
  TRY(petsc.KSPSetTolerances(chosen->ksp, fmin(fmax(rtol, TIGHTEST_RTOL), LOOSEST_RTOL), 0, divergence, limit));
  TRY(petsc.KSPSetInitialGuessNonzero(chosen->ksp, false));
  TRY(petsc.KSPSolve(chosen->ksp, chosen->r, correction));
  TRY(petsc.KSPGetIterationNumber(chosen->ksp, &iterations));
  chosen->iterations += iterations;
  TRY(petsc.MatGetNullSpace(attempt->A, &null_space));
  if (null_space) TRY(petsc.MatNullSpaceRemove(null_space, correction));
  return is_first ? 0 : petsc.VecAXPY(chosen->x, 1, correction);
}

static Error describe_miss(Attempt *attempt, bool has_diverged) {
  const Target *target = &attempt->target;
  const char *reason = "";
  char *why = attempt->miss.why;
  TRY(petsc.KSPGetConvergedReasonString(attempt->chosen->ksp, &reason));
  bool is_scaled = attempt->residual.plain <= target->allowed.plain;
  double size = is_scaled ? target->rhs.scaled : target->rhs.plain;
  if (has_diverged) snprintf(why, sizeof attempt->miss.why, "it did not converge (%s)", reason);
  else
    snprintf(why, sizeof attempt->miss.why, "its relative residual%s was %.1e, where %.1e was needed",
             is_scaled ? ", with the rows scaled," : "",
             (is_scaled ? attempt->residual.scaled : attempt->residual.plain) / size,
             (is_scaled ? target->allowed.scaled : target->allowed.plain) / size);
  return 0;
}

static Error iterate(void *data) {
  Attempt *attempt = data;
  Chosen *chosen = attempt->chosen;
  bool is_solved, has_diverged = false;
  TRY(copy_null_spaces(attempt->A, chosen->aij));
  if (attempt->transposed) attempt->A = chosen->aij;
  TRY(begin(attempt, &is_solved));
  for (Int i = 0; i <= chosen->iterations && i < chosen->history_capacity; i++) chosen->history[i] = -1;
  chosen->iterations = 0;
  TRY(note_norm(chosen, 0, attempt->residual.plain));
  if (is_solved) return 0;
  double rtol = FIRST_MARGIN * attempt->target.allowed.plain / attempt->residual.plain;
  for (int round = 0; round < MAX_ROUNDS && !has_diverged; round++) {
    double solution_norm;
    int reason = 0;
    TRY(correct(attempt, rtol, !round && !attempt->has_guess));
    TRY(petsc.KSPGetConvergedReason(chosen->ksp, &reason));
    has_diverged = reason <= 0;
    TRY(any_of(attempt->ranks, &has_diverged));
    TRY(compute_residual(attempt->ranks, attempt->A, attempt->b, chosen->x, chosen->scale, chosen->r, &attempt->residual,
                         &solution_norm));
    TRY(note_norm(chosen, chosen->iterations, attempt->residual.plain));
    double reduction = needed_reduction(&attempt->target, attempt->residual, solution_norm);
    if (reduction >= 1) return 0;
    if (!reduction) break;
    rtol = LATER_MARGIN * reduction;
  }
  return describe_miss(attempt, has_diverged);
}

/* Say whether the matrix has changed on any rank. A new size or distribution needs a new solver. */
static Error compare_matrix(Attempt *attempt, bool *has_changed) {
  Chosen *chosen = attempt->chosen;
  Version version, of_p = {0};
  Int local_rows = 0;
  TRY(version_of(attempt->A, &version));
  if (attempt->P) TRY(version_of(attempt->P, &of_p));
  version = (Version){version.entries + 3 * of_p.entries, version.pattern + 3 * of_p.pattern};
  TRY(petsc.MatGetLocalSize(attempt->A, &local_rows, NULL));
  double differs[] = {!chosen->ksp || local_rows != chosen->local_rows, version.pattern != chosen->version.pattern,
                      version.entries != chosen->version.entries};
  TRY(max_over(attempt->ranks, differs, LENGTH(differs)));
  if (differs[0]) TRY(release_chosen(chosen));
  attempt->has_new_pattern = differs[0] || differs[1];
  *has_changed = attempt->has_new_pattern || differs[2];
  chosen->version = version;
  chosen->local_rows = local_rows;
  return 0;
}

static Error parse(void *choice) { return parse_options(choice); }

static Error release(void *chosen) { return release_chosen(chosen); }

Error solve_with_choice(Chosen *chosen, Choice *choice, KSP own, bool transposed, const Ranks *ranks, Obstacle *obstacle,
                        Failure *failure) {
  Attempt attempt = {.chosen = chosen, .choice = choice, .ranks = ranks, .own = own, .transposed = transposed};
  NullSpace null_space = NULL;
  Bool has_guess = 0;
  bool has_changed, once;
  *failure->why = 0;
  if (!chosen->ksp) TRY(guarded(ranks, NULL, parse, choice, failure));
  if (*failure->why) return 0;
  Options options = choice->forms[ranks->size > 1].options;
  TRY(petsc.KSPGetOperators(own, &attempt.A, choice->uses_own_p ? &attempt.P : NULL));
  TRY(petsc.KSPGetRhs(own, &attempt.b));
  TRY(petsc.KSPGetSolution(own, &attempt.guess));
  TRY(petsc.KSPGetInitialGuessNonzero(own, &has_guess));
  TRY(petsc.MatGetNullSpace(attempt.A, &null_space));
  TRY(is_applied_once(own, &once));
  TRY(compare_matrix(&attempt, &has_changed));
  attempt.has_guess = has_guess;
  if (has_changed) TRY(guarded(ranks, options, take_matrix, &attempt, failure));
  if (!*failure->why && chosen->is_singular && !null_space) {
    *obstacle = UNDECLARED_NULL_SPACE;
    return 0;
  }
  Step *const steps[] = {set_up, set_up_blocks, iterate};
  for (size_t i = has_changed ? 0 : LENGTH(steps) - 1; i < LENGTH(steps) && !*failure->why; i++)
    TRY(guarded(ranks, options, steps[i], &attempt, failure));
  if (!*failure->why) *failure = attempt.miss;
  *obstacle = attempt.obstacle;
  chosen->reason = once ? KSP_CONVERGED_ITS : attempt.target.is_absolute ? KSP_CONVERGED_ATOL : KSP_CONVERGED_RTOL;
  if (!*failure->why) return 0;
  Failure while_releasing;
  TRY(guarded(ranks, options, release, chosen, &while_releasing));
  *chosen = (Chosen){0};  // What PETSc could not destroy is given up.
  return 0;
}
