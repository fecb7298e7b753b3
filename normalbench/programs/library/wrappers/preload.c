/* The library that `record`, `tune` and `apply` put in front of a program's PETSc, with LD_PRELOAD.

   This file wraps KSPSolve, its transpose and the set-ups. A solve inside another solve, or inside a preconditioner's
   set-up, is passed on untouched. replacing.h describes how a solve is replaced,
   and log.h how it is recorded.

   The folders are layers, and a file includes only from its own and those before it: base (PETSc, ranks and files),
   identity (which solver this is), choice (one chosen solver and its tests), state (all that is kept of the program's
   solvers) and wrappers. */
#include "preload.h"

#include "../base/log.h"
#include "../choice/deferral.h"
#include "../state/process.h"
#include "early.h"
#include "outer.h"
#include "recording.h"

static KSP outermost_ksp;
/* The preconditioner of a KSP that the program is setting up before it solves, if that may be put off. */
static PC early_pc;
/* A DM assembles inside KSPSetUp, which is not the solver's time. */
static double pc_setup_s, assembly_s;

static bool is_called_by_outermost_solve(void) { return outermost_ksp && depth == 1; }

/* This is asked for each application of a preconditioner outside a solve, and from the same place. */
static bool is_petscs(const void *caller) {
  static const void *last;
  static bool was_petscs;
  if (caller != last) was_petscs = is_inside_petsc(last = caller);
  return was_petscs;
}

static Error before_early_set_up(PC pc, bool is_on_blocks, bool *skips) {
  if (is_on_blocks) return is_deferred_early(pc, skips);
  TRY(may_wait(pc, skips));
  return *skips ? defer_early(pc) : 0;
}

static Error set_up_pc(PC pc, bool is_on_blocks, bool is_early, Error (*set_up)(PC)) {
  bool skips = false;
  if (!is_replacing()) return NESTED(set_up(pc));
  if (is_called_by_outermost_solve()) TRY(NESTED(before_set_up(pc, is_on_blocks, &skips)));
  if (is_early) TRY(NESTED(before_early_set_up(pc, is_on_blocks, &skips)));
  if (skips) return 0;
  TRY(NESTED(catch_up(pc)));
  return NESTED(contain_set_up_error(pc, set_up(pc)));
}

static Error time_set_up(PC pc, bool is_on_blocks, const void *caller, Error (*set_up)(PC)) {
  static int inside;
  if (!pc || !is_active()) return NESTED(set_up(pc));
  /* Outside a solve and a KSP's set-up, PETSc sets a preconditioner up because it is about to apply it. */
  bool is_applied = !depth && is_petscs(caller), is_timed = !inside++ && is_logging();
  double start = is_timed ? now() : 0;
  Error error = set_up_pc(pc, is_on_blocks, depth ? depth == 1 && pc == early_pc : !is_applied, set_up);
  inside--;
  if (error || !is_timed) return error;
  pc_setup_s += now() - start;
  if (is_applied) note_unseen_solve();
  return depth ? 0 : charge_set_up(pc, now() - start);
}

EXPORTED Error PCSetUp(PC pc) { return time_set_up(pc, false, __builtin_return_address(0), WRAPPED(PCSetUp)); }

EXPORTED Error PCSetUpOnBlocks(PC pc) { return time_set_up(pc, true, __builtin_return_address(0), WRAPPED(PCSetUpOnBlocks)); }

EXPORTED Error PCReset(PC pc) {
  if (pc && is_replacing()) TRY(forget_set_up(pc));
  return WRAPPED(PCReset)(pc);
}

/* A matrix can hold the last reference to a DM, and must then not outlive the KSP's own reference to it. */
EXPORTED Error KSPReset(KSP ksp) {
  if (ksp && is_replacing()) TRY(NESTED(release_instance(ksp)));
  return WRAPPED(KSPReset)(ksp);
}

/* KSPSetUp does nothing for a KSP that has solved, so it would leave a set-up that was put off undone. */
static Error set_up_ksp(KSP ksp) {
  PC pc = NULL;
  bool waits = false;
  TRY(petsc.KSPSetUp(ksp));
  if (!is_replacing()) return 0;
  TRY(petsc.KSPGetPC(ksp, &pc));
  if (depth == 1 && pc == early_pc) TRY(may_wait(pc, &waits));
  return waits ? 0 : catch_up(pc);
}

/* A program that asks for an error may want to catch that of a set-up. SLEPc always asks, and never catches it. */
static Error set_up_early(KSP ksp, const void *caller, Error (*set_up)(KSP)) {
  PC pc = NULL;
  Bool raises = 0;
  double earlier_s = pc_setup_s;
  TRY(petsc.KSPGetPC(ksp, &pc));
  TRY(petsc.KSPGetErrorIfNotConverged(ksp, &raises));
  early_pc = !raises || is_petscs(caller) ? pc : NULL;
  Error error = NESTED(set_up(ksp));
  early_pc = NULL;
  return error || !is_logging() ? error : charge_set_up(pc, pc_setup_s - earlier_s);
}

EXPORTED Error KSPSetUp(KSP ksp) {
  if (!ksp || !is_active()) return WRAPPED(KSPSetUp)(ksp);
  if (!depth) return set_up_early(ksp, __builtin_return_address(0), set_up_ksp);
  if (ksp != outermost_ksp || depth > 1) return NESTED(set_up_ksp(ksp));
  double start = now(), earlier_s = pc_setup_s;
  Error error = petsc.KSPSetUp(ksp);
  assembly_s += now() - start - (pc_setup_s - earlier_s);
  return error;
}

EXPORTED Error KSPSetUpOnBlocks(KSP ksp) {
  if (depth || !ksp || !is_active()) return WRAPPED(KSPSetUpOnBlocks)(ksp);
  return set_up_early(ksp, __builtin_return_address(0), petsc.KSPSetUpOnBlocks);
}

Error finish_solve(KSP ksp, Error error) { return error || depth ? error : raise_if_not_converged(ksp); }

/* `before` is a copy of x from before the solve, if that was b or a guess. */
static Error solve_and_record(Call *call, Vec b, Vec x, Vec before, const void *caller) {
  KSP ksp = call->ksp;
  double start = now(), set_up_s;
  assembly_s = 0;
  outermost_ksp = ksp;
  Error error = solve_or_replace(call, b, x);
  outermost_ksp = NULL;
  if (error || !is_logging()) return error;
  TRY(claim_set_up_time(call->pc, &set_up_s));
  call->seconds = now() - start - assembly_s + set_up_s;
  System system = {.ksp = ksp, .instance = call->instance, .b = b == x ? before : b, .guess = b == x ? NULL : before, .x = x};
  if (!b) TRY(petsc.KSPGetRhs(ksp, &system.b));
  if (!x) TRY(petsc.KSPGetSolution(ksp, &system.x));
  if (keeps_results()) TRY(keep_result(call->instance->solver, system.x, caller));
  return record_call(call, &system);
}

Error solve_for_program(KSP ksp, Vec b, Vec x, bool transposed, const void *caller) {
  Call call = {.ksp = ksp, .transposed = transposed, .columns = 1};
  Bool has_guess = 0;
  Vec before = NULL;
  TRY(petsc.KSPGetInitialGuessNonzero(ksp, &has_guess));
  if (is_saving() && x && (b == x || has_guess)) {
    TRY(petsc.VecDuplicate(x, &before));
    TRY(petsc.VecCopy(x, before));
  }
  Error error = NESTED(solve_and_record(&call, b, x, before, caller));
  TRY(petsc.VecDestroy(&before));
  return finish_solve(ksp, error);
}

EXPORTED Error KSPSolve(KSP ksp, Vec b, Vec x) {
  if (depth || !ksp || !is_active()) return NESTED(WRAPPED(KSPSolve)(ksp, b, x));
  return solve_for_program(ksp, b, x, false, __builtin_return_address(0));
}

EXPORTED Error KSPSolveTranspose(KSP ksp, Vec b, Vec x) {
  if (depth || !ksp || !is_active()) return NESTED(WRAPPED(KSPSolveTranspose)(ksp, b, x));
  return solve_for_program(ksp, b, x, true, __builtin_return_address(0));
}
