/* KSPMatSolve, which solves for the columns of a dense matrix. A chosen solver takes them one by one. The program's
   own takes them all at once, and that is recorded as one call, with the system of the last column. */
#include "../base/log.h"
#include "../state/process.h"
#include "early.h"
#include "outer.h"
#include "preload.h"
#include "recording.h"

typedef Error BlockSolve(KSP, Mat, Mat);

typedef struct {
  Call call;
  Mat B, X;
  const void *caller;
} Block;

static Error with_column(Block *block, Int column, Error (*use)(Block *, Vec, Vec)) {
  Vec b = NULL, x = NULL;
  TRY(petsc.MatDenseGetColumnVecRead(block->B, column, &b));
  TRY(petsc.MatDenseGetColumnVec(block->X, column, &x));
  Error error = use(block, b, x);
  TRY(petsc.MatDenseRestoreColumnVec(block->X, column, &x));
  TRY(petsc.MatDenseRestoreColumnVecRead(block->B, column, &b));
  return error;
}

static Error solve(Block *block, Vec b, Vec x) {
  return solve_for_program(block->call.ksp, b, x, block->call.transposed, block->caller);
}

static Error record(Block *block, Vec b, Vec x) {
  System system = {.ksp = block->call.ksp, .instance = block->call.instance, .b = b, .x = x};
  if (keeps_results()) TRY(keep_result(block->call.instance->solver, x, block->caller));
  return record_call(&block->call, &system);
}

static Error identify_block(Call *call) {
  TRY(note_world());
  TRY(petsc.KSPGetPC(call->ksp, &call->pc));
  TRY(instance_of(call->ksp, &call->instance));
  TRY(find_solver(call->ksp, call->instance));
  return call->instance->choice ? agree_on_obstacle(call) : 0;
}

static Error solve_block(BlockSolve *own, KSP ksp, Mat B, Mat X, bool transposed, const void *caller) {
  Block block = {{.ksp = ksp, .transposed = transposed}, B, X, caller};
  Call *call = &block.call;
  Bool has_operator = 0, is_assembled = 0;
  double set_up_s;
  if (depth || !ksp || !B || !X || !is_active()) return NESTED(own(ksp, B, X));
  TRY(petsc.KSPGetOperatorsSet(ksp, &has_operator, NULL));
  TRY(petsc.MatGetSize(B, NULL, &call->columns));
  if (!has_operator) note_unseen_solve();  // Its DM has yet to make it.
  if (!has_operator || !call->columns || B == X) return finish_solve(ksp, NESTED(own(ksp, B, X)));
  TRY(NESTED(identify_block(call)));
  Choice *choice = call->instance->choice;
  if (choice && (!call->obstacle || call->obstacle == UNTRIED_LIMIT)) {
    TRY(petsc.MatAssembled(X, &is_assembled));
    if (!is_assembled) TRY(petsc.MatAssemblyBegin(X, MAT_FINAL_ASSEMBLY));  // As PETSc's own function does.
    if (!is_assembled) TRY(petsc.MatAssemblyEnd(X, MAT_FINAL_ASSEMBLY));
    for (Int i = 0; i < call->columns; i++) TRY(with_column(&block, i, solve));
    return 0;
  }
  if (choice) choice->left_alone[call->obstacle] += !call->instance->ranks.rank;
  double start = now();
  TRY(NESTED(own(ksp, B, X)));
  TRY(claim_set_up_time(call->pc, &set_up_s));
  call->seconds = now() - start + set_up_s;
  return finish_solve(ksp, is_logging() ? NESTED(with_column(&block, call->columns - 1, record)) : 0);
}

EXPORTED Error KSPMatSolve(KSP ksp, Mat B, Mat X) {
  return solve_block(WRAPPED(KSPMatSolve), ksp, B, X, false, __builtin_return_address(0));
}

EXPORTED Error KSPMatSolveTranspose(KSP ksp, Mat B, Mat X) {
  return solve_block(WRAPPED(KSPMatSolveTranspose), ksp, B, X, true, __builtin_return_address(0));
}
