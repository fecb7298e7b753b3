/* The library that `record`, `tune` and `apply` put in front of a program's PETSc, with LD_PRELOAD.

   This file wraps KSPSolve and the set-ups. A solve inside another solve, or inside a preconditioner's set-up, is
   passed on untouched. replacing.h describes how a solve is replaced, and log.h how it is recorded. */
#include "deferral.h"
#include "log.h"
#include "outer.h"
#include "process.h"
#include "recording.h"

static KSP outermost_ksp;
/* A DM assembles inside KSPSetUp, which is not the solver's time. A set-up before KSPSolve is. */
static double pc_setup_s, assembly_s, early_setup_s;

static bool is_called_by_outermost_solve(void) { return outermost_ksp && depth == 1; }

static Error set_up_pc(PC pc, bool is_on_blocks, Error (*set_up)(PC)) {
  bool skips = false;
  if (!pc || !is_replacing()) return NESTED(set_up(pc));
  if (is_called_by_outermost_solve()) TRY(NESTED(before_set_up(pc, is_on_blocks, &skips)));
  if (skips) return 0;
  TRY(NESTED(catch_up(pc)));
  return NESTED(contain_set_up_error(pc, set_up(pc)));
}

EXPORTED Error PCSetUp(PC pc) {
  static int inside;
  bool is_timed = !inside++ && is_logging();
  double start = is_timed ? now() : 0;
  Error error = set_up_pc(pc, false, WRAPPED(PCSetUp));
  inside--;
  if (is_timed) pc_setup_s += now() - start;
  return error;
}

EXPORTED Error PCSetUpOnBlocks(PC pc) { return set_up_pc(pc, true, WRAPPED(PCSetUpOnBlocks)); }

EXPORTED Error PCPreSolve(PC pc, KSP ksp) {
  bool skips = false;
  if (is_called_by_outermost_solve()) TRY(NESTED(before_pre_solve(ksp, &skips)));
  return skips ? 0 : WRAPPED(PCPreSolve)(pc, ksp);
}

EXPORTED Error PCPostSolve(PC pc, KSP ksp) {
  return is_called_by_outermost_solve() && skips_post_solve(ksp) ? 0 : WRAPPED(PCPostSolve)(pc, ksp);
}

EXPORTED Error PCReset(PC pc) {
  if (pc && is_replacing()) TRY(forget_set_up(pc));
  return WRAPPED(PCReset)(pc);
}

/* KSPSetUp does nothing for a KSP that has solved, so it would leave a set-up that was put off undone. */
static Error set_up_ksp(KSP ksp) {
  PC pc = NULL;
  TRY(petsc.KSPSetUp(ksp));
  if (!is_replacing()) return 0;
  TRY(petsc.KSPGetPC(ksp, &pc));
  return catch_up(pc);
}

EXPORTED Error KSPSetUp(KSP ksp) {
  if (!ksp || !is_active()) return WRAPPED(KSPSetUp)(ksp);
  bool is_outermost = ksp == outermost_ksp && depth == 1;
  double start = now(), earlier_s = pc_setup_s;
  Error error = is_outermost ? petsc.KSPSetUp(ksp) : NESTED(set_up_ksp(ksp));
  if (!depth) early_setup_s += pc_setup_s - earlier_s;
  if (is_outermost) assembly_s += now() - start - (pc_setup_s - earlier_s);
  return error;
}

static Error finish(KSP ksp, Error error) { return error || depth ? error : raise_if_not_converged(ksp); }

EXPORTED Error KSPSolveTranspose(KSP ksp, Vec b, Vec x) { return finish(ksp, NESTED(WRAPPED(KSPSolveTranspose)(ksp, b, x))); }

EXPORTED Error KSPMatSolve(KSP ksp, Mat B, Mat X) { return finish(ksp, NESTED(WRAPPED(KSPMatSolve)(ksp, B, X))); }

EXPORTED Error KSPMatSolveTranspose(KSP ksp, Mat B, Mat X) {
  return finish(ksp, NESTED(WRAPPED(KSPMatSolveTranspose)(ksp, B, X)));
}

/* `before` is a copy of x from before the solve, if that was b or a guess. */
static Error solve_and_record(KSP ksp, Vec b, Vec x, Vec before, const void *caller) {
  Call call;
  bool in_snes;
  double start = now();
  assembly_s = 0;
  outermost_ksp = ksp;
  Error error = solve_or_replace(ksp, b, x, &call);
  outermost_ksp = NULL;
  double seconds = now() - start - assembly_s + early_setup_s;
  early_setup_s = 0;
  if (error || !is_logging()) return error;
  System system = {.ksp = ksp, .instance = call.instance, .b = b == x ? before : b, .guess = b == x ? NULL : before, .x = x};
  if (!b) TRY(petsc.KSPGetRhs(ksp, &system.b));
  if (!x) TRY(petsc.KSPGetSolution(ksp, &system.x));
  if (keeps_results()) TRY(keep_result(call.instance->solver, system.x, caller));
  TRY(is_in_snes(ksp, &in_snes));
  return record_call(&call, &system, seconds, in_snes);
}

EXPORTED Error KSPSolve(KSP ksp, Vec b, Vec x) {
  Bool has_guess = 0;
  Vec before = NULL;
  if (depth || !ksp || !is_active()) return NESTED(WRAPPED(KSPSolve)(ksp, b, x));
  TRY(petsc.KSPGetInitialGuessNonzero(ksp, &has_guess));
  if (is_saving() && x && (b == x || has_guess)) {
    TRY(petsc.VecDuplicate(x, &before));
    TRY(petsc.VecCopy(x, before));
  }
  Error error = NESTED(solve_and_record(ksp, b, x, before, __builtin_return_address(0)));
  TRY(petsc.VecDestroy(&before));
  return finish(ksp, error);
}
