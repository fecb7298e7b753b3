#include "replacing.h"

#include "deferral.h"
#include "trust_region.h"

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
  bool is_untried, once, is_current;
  TRY(find_obstacle(call->ksp, call->transposed, &obstacle));
  TRY(has_untried_limit(call, &is_untried));
  TRY(is_applied_once(call->ksp, &once));
  TRY(expects_current_factors(call->pc, &is_current));
  if (!obstacle && once && !is_current) obstacle = OLD_FACTORS;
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
  const char *type;
  *skips = false;
  if (!call || pc != call->pc || call->stage > SETTING_UP) return 0;
  if (call->stage == BEGUN) {
    TRY(find_solver(call->ksp, call->instance));
    TRY(type_of(pc, &type));
    if (call->instance->choice) TRY(agree_on_obstacle(call));
    /* A PC with no type gets PETSc's default in its set-up, and the program may ask which that is. */
    call->defers = call->instance->choice && !call->obstacle && *type;
    if (call->defers) TRY(defer_set_up(pc, &call->instance->ranks, false));
  }
  call->stage = is_on_blocks ? SET_UP : SETTING_UP;
  *skips = call->defers;
  return 0;
}

static Error try_choice(Call *call, Failure *failure) {
  Instance *instance = call->instance;
  Chosen *chosen = &instance->chosen[call->transposed];
  bool has_region;
  TRY(has_trust_region(call->ksp, &has_region));
  if (has_region) TRY(check_curvature(call->ksp, &call->obstacle));
  if (call->obstacle) return 0;
  TRY(solve_with_choice(chosen, instance->choice, call->ksp, call->transposed, &instance->ranks, &call->obstacle, failure));
  if (!has_region || call->obstacle || *failure->why) return 0;
  TRY(check_step(call->ksp, chosen->x, &call->obstacle));
  /* A solution that cannot be used has cost its time, so this KSP gets no other. */
  return call->obstacle ? mark_object(call->ksp, call->obstacle) : keep_step(call->ksp, chosen->x);
}

/* The program's pre-solve callback has run by now, and may have changed the tolerances or the system. */
static Error decide(Call *call) {
  Instance *instance = call->instance;
  Failure failure = {""};
  bool once;
  if (call->stage == BEGUN) TRY(find_solver(call->ksp, instance));
  call->stage = DECIDED;
  Choice *choice = instance->choice;
  if (!choice) return 0;
  if (!call->obstacle) TRY(agree_on_obstacle(call));
  if (!call->obstacle) TRY(try_choice(call, &failure));
  call->outcome = *failure.why ? FELL_BACK : call->obstacle ? LEFT_ALONE : REPLACED;
  bool leads = !instance->ranks.rank;
  if (call->outcome == FELL_BACK) count_failure(choice, &failure, &instance->identity, leads);
  if (call->outcome == LEFT_ALONE) choice->left_alone[call->obstacle] += leads;
  if (call->outcome != REPLACED) return 0;
  choice->replaced += leads;
  if (leads && instance->identity.rows > choice->most_rows) choice->most_rows = instance->identity.rows;
  TRY(is_applied_once(call->ksp, &once));
  return once ? keep_unfactorised(call->pc) : forget_kept(call->pc);
}

static Error stand_in(KSP ksp);

Error before_pre_solve(KSP ksp, bool *skips) {
  Call *call = current;
  *skips = false;
  if (!call || ksp != call->ksp || call->stage == DECIDED) return 0;
  /* A callback that sets another type has removed our stand-in. */
  if (method_of(ksp)->solve == stand_in) TRY(decide(call));
  *skips = call->outcome == REPLACED;
  if (*skips || !call->defers) return 0;
  call->stage = DECIDED;
  set_reason(ksp, KSP_ITERATING);  // It may still tell of an earlier set-up that failed.
  TRY(catch_up(call->pc));
  return petsc.KSPSetUpOnBlocks(ksp);
}

bool skips_post_solve(KSP ksp) { return current && ksp == current->ksp && current->outcome == REPLACED; }

static bool has_built_solution;

static Error build_solution(KSP ksp, Vec given, Vec *built) {
  Vec x = NULL;
  has_built_solution = true;
  TRY(petsc.KSPGetSolution(ksp, &x));
  if (given) TRY(petsc.VecCopy(x, given));
  if (built) *built = given ? given : x;
  return 0;
}

/* The monitors hear of the chosen solver's iterations only once it has passed the test. Its iterates are gone by
   then, so monitors that ask for them are called for the first and the last alone. */
static Error replay_iterations(KSP ksp, const Chosen *chosen, bool once) {
  Vec x = NULL;
  TRY(petsc.KSPGetSolution(ksp, &x));
  set_reason(ksp, KSP_ITERATING);
  has_built_solution = false;
  for (Int i = 0; i <= chosen->iterations; i++) {
    if (i == chosen->iterations) TRY(petsc.VecCopy(chosen->x, x));
    else if (chosen->history[i] < 0 || (i && has_built_solution)) continue;
    set_iterations(ksp, i);
    if (!once) set_residual_norm(ksp, chosen->history[i]);
    TRY(petsc.KSPMonitor(ksp, i, chosen->history[i]));
  }
  set_reason(ksp, chosen->reason);
  return 0;
}

static Error stand_in(KSP ksp) {
  Call *call = current;
  Method *method = method_of(ksp);
  bool once;
  method->solve = call->own_method;
  /* A PETSc that is linked with -Bsymbolic calls no wrapper of ours on its way here. */
  if (call->stage != DECIDED) TRY(decide(call));
  if (call->outcome != REPLACED) return method->solve(ksp);
  TRY(is_applied_once(ksp, &once));
  Method own = *method;
  method->build_solution = build_solution;
  method->build_residual = petsc.KSPBuildResidualDefault;
  Error error = replay_iterations(ksp, &call->instance->chosen[call->transposed], once);
  *method = own;
  return error;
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
  Method *method = method_of(call->ksp);
  const char *type;
  TRY(type_of(call->ksp, &type));
  if (!*type) TRY(petsc.KSPSetType(call->ksp, "gmres"));  // As KSPSetUp would.
  call->own_method = method->solve;
  method->solve = stand_in;
  current = call;
  Error error = solve_by_petsc(call, b, x);
  current = NULL;
  if (method->solve == stand_in) method->solve = call->own_method;
  return error;
}

Error solve_or_replace(Call *call, Vec b, Vec x) {
  KSP ksp = call->ksp;
  TRY(note_world());
  TRY(petsc.KSPGetPC(ksp, &call->pc));
  TRY(instance_of(ksp, &call->instance));
  TRY(forget_step(ksp));
  TRY(has_choices() && can_stand_in() ? solve_with_stand_in(call, b, x) : solve_by_petsc(call, b, x));
  if (call->stage == BEGUN) TRY(find_solver(ksp, call->instance));
  if (call->instance->choice && !can_stand_in()) call->instance->choice->left_alone[UNKNOWN_LAYOUT] += !call->instance->ranks.rank;
  if (call->instance->choice && call->outcome != REPLACED) TRY(try_limit(call));
  return 0;
}
