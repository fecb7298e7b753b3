#include "replacing.h"

#include "../choice/deferral.h"
#include "../choice/guess.h"
#include "../state/process.h"

/* A limit up to this one, or tolerances below this one, may be meant to stop the solver before it has converged. */
static const Int LOW_LIMIT = 100;
static const double UNREACHABLE = 1e-16;

static Call *current;

static Error has_untried_limit(const Call *call, bool *is_untried) {
  double rtol = 0, atol = 0;
  Int limit = 0;
  bool once;
  TRY(petsc.KSPGetTolerances(call->ksp, &rtol, &atol, NULL, &limit));
  TRY(is_applied_once(call->ksp, &once));
  bool is_suspect = limit <= LOW_LIMIT || (rtol < UNREACHABLE && atol < UNREACHABLE);
  *is_untried = !once && is_suspect && limit < call->instance->solver->trusted_limit;
  return 0;
}

/* Learn from a solve by the program's own solver whether its limit on iterations is what stops it. */
static Error try_limit(const Call *call) {
  Solver *solver = call->instance->solver;
  Int limit = 0, iterations = 0;
  int reason = 0;
  TRY(petsc.KSPGetTolerances(call->ksp, NULL, NULL, NULL, &limit));
  TRY(petsc.KSPGetIterationNumber(call->ksp, &iterations));
  TRY(petsc.KSPGetConvergedReason(call->ksp, &reason));
  if (reason == KSP_DIVERGED_ITS) solver->stops_at_limit = true;
  if (reason > 0 && iterations && 2 * iterations <= limit && limit < solver->trusted_limit) solver->trusted_limit = limit;
  return 0;
}

Error agree_on_obstacle(Call *call) {
  const Instance *instance = call->instance;
  Obstacle obstacle;
  bool is_untried, once, is_current = true;
  TRY(find_obstacle(call->ksp, call->transposed, &obstacle));
  TRY(has_untried_limit(call, &is_untried));
  TRY(is_applied_once(call->ksp, &once));
  if (once) TRY(expects_current_factors(call->pc, &is_current));
  if (!obstacle && !is_current) obstacle = OLD_FACTORS;
  if (!obstacle && instance->solver->stops_at_limit) obstacle = FIXED_ITERATIONS;
  if (!obstacle && is_untried) obstacle = UNTRIED_LIMIT;
  if (!obstacle && instance->choice->failures >= MAX_FAILURES) obstacle = GAVE_UP;
  if (!obstacle && !*instance->choice->forms[instance->ranks.size > 1].text) obstacle = FOR_ONE_RANK;
  double agreed = obstacle;
  TRY(max_over(&instance->ranks, &agreed, 1));
  call->obstacle = (Obstacle)agreed;
  return 0;
}

Error before_set_up(PC pc, bool is_on_blocks, bool *skips) {
  Call *call = current;
  bool once;
  *skips = false;
  if (!call || pc != call->pc || call->stage > SETTING_UP) return 0;
  if (call->stage == BEGUN) {
    TRY(find_solver(call->ksp, call->instance));
    TRY(is_applied_once(call->ksp, &once));
    if (call->instance->choice && once) TRY(agree_on_obstacle(call));
    call->defers = call->instance->choice && once && !call->obstacle;
    if (call->defers) TRY(defer_set_up(pc, &call->instance->ranks, false));
  }
  call->stage = is_on_blocks ? SET_UP : SETTING_UP;
  *skips = call->defers;
  return 0;
}

/* Do what the method `preonly` does, with the solution that is known. */
static Error end_directly(const Call *call, const Use *use, const Attempt *attempt) {
  Vec x = NULL;
  TRY(keep_unfactorised(call->pc));
  TRY(petsc.KSPGetSolution(call->ksp, &x));
  set_iterations(call->ksp, 0);
  TRY(petsc.KSPMonitor(call->ksp, 0, attempt->target.rhs.plain));
  TRY(petsc.VecCopy(use->chosen->x, x));
  set_iterations(call->ksp, 1);
  set_reason(call->ksp, KSP_CONVERGED_ITS);
  return petsc.KSPMonitor(call->ksp, 1, attempt->residual.plain);
}

static void count_outcome(const Call *call, const Failure *failure) {
  const Instance *instance = call->instance;
  Choice *choice = instance->choice;
  bool leads = !instance->ranks.rank;
  if (call->outcome == FELL_BACK) count_failure(choice, failure, &instance->identity, leads);
  if (call->outcome == LEFT_ALONE) choice->left_alone[call->obstacle] += leads;
  if (call->outcome != REPLACED || !leads) return;
  choice->replaced++;
  if (instance->identity.rows > choice->most_rows) choice->most_rows = instance->identity.rows;
}

/* The program's pre-solve callback has run by now, and may have changed the tolerances or the system. */
static Error try_choice(Call *call) {
  Instance *instance = call->instance;
  Use use = {.chosen = &instance->chosen[call->transposed], .choice = instance->choice, .ranks = &instance->ranks};
  Attempt attempt = {0};
  TRY(agree_on_obstacle(call));
  if (!call->obstacle) {
    TRY(pose(call->ksp, call->transposed, &use.posed));
    TRY(make_attempt(&use, &attempt));
    call->obstacle = attempt.obstacle;
  }
  if (!call->obstacle && !*use.failure.why)
    TRY(use.posed.is_direct ? end_directly(call, &use, &attempt) : solve_from_guess(&use, &attempt, call->own_method));
  call->outcome = *use.failure.why ? FELL_BACK : call->obstacle ? LEFT_ALONE : REPLACED;
  if (call->outcome == REPLACED) call->needed_rtol = attempt.needed_rtol;
  count_outcome(call, &use.failure);
  return 0;
}

static Error stand_in(KSP ksp) {
  Call *call = current;
  *method_of(ksp) = call->own_method;
  if (call->stage == BEGUN) TRY(find_solver(ksp, call->instance));
  call->stage = DECIDED;
  if (call->instance->choice) TRY(NESTED(try_choice(call)));
  if (call->outcome == REPLACED) return 0;
  if (call->defers) TRY(NESTED(catch_up(call->pc)));
  return call->own_method(ksp);
}

/* PETSc raises this error only in an outermost solve, and an error that we have caught spoils its count of those. */
Error raise_if_not_converged(KSP ksp) {
  Handle communicator = 0;
  Bool raises = 0;
  int reason = 0;
  if (!has_caught_an_error()) return 0;
  TRY(petsc.KSPGetErrorIfNotConverged(ksp, &raises));
  TRY(petsc.KSPGetConvergedReason(ksp, &reason));
  if (!raises || reason != KSP_DIVERGED_ITS) return 0;
  TRY(petsc.PetscObjectGetComm(ksp, &communicator));
  return petsc.PetscError(communicator, __LINE__, "KSPSolve", __FILE__, ERROR_NOT_CONVERGED, ERROR_INITIAL,
                          "KSPSolve() has not converged, reason DIVERGED_ITS");
}

static Error solve_by_petsc(const Call *call, Vec b, Vec x) {
  return (call->transposed ? petsc.KSPSolveTranspose : petsc.KSPSolve)(call->ksp, b, x);
}

static Error solve_with_stand_in(Call *call, Vec b, Vec x) {
  Solve **method = method_of(call->ksp);
  const char *type;
  TRY(type_of(call->ksp, &type));
  if (!*type) TRY(petsc.KSPSetType(call->ksp, "gmres"));  // As KSPSetUp would.
  call->own_method = *method;
  *method = stand_in;
  current = call;
  Error error = solve_by_petsc(call, b, x);
  current = NULL;
  if (*method == stand_in) *method = call->own_method;
  return error;
}

Error solve_or_replace(Call *call, Vec b, Vec x) {
  KSP ksp = call->ksp;
  TRY(note_world());
  TRY(petsc.KSPGetPC(ksp, &call->pc));
  TRY(instance_of(ksp, &call->instance));
  TRY(has_choices() && can_stand_in() ? solve_with_stand_in(call, b, x) : solve_by_petsc(call, b, x));
  if (call->stage == BEGUN) TRY(find_solver(ksp, call->instance));
  if (call->instance->choice && !can_stand_in()) call->instance->choice->left_alone[UNKNOWN_LAYOUT] += !call->instance->ranks.rank;
  if (call->instance->choice && call->outcome != REPLACED) TRY(try_limit(call));
  return 0;
}
