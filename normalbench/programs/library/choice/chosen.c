#include "chosen.h"

#include <math.h>
#include <string.h>

#include "../base/levels.h"

/* A Krylov method's own norm may stall below the first. A further solve for the residual gains the rest. */
static const double TIGHTEST_RTOL = 1e-10, LOOSEST_RTOL = 0.5;

Error release_chosen(Chosen *chosen) {
  Vec *vectors[] = {&chosen->x, &chosen->r, &chosen->work, &chosen->scale, &chosen->weights};
  for (size_t i = 0; i < LENGTH(vectors); i++) TRY(petsc.VecDestroy(vectors[i]));
  TRY(petsc.KSPDestroy(&chosen->ksp));
  TRY(petsc.MatDestroy(&chosen->aij));
  TRY(petsc.MatDestroy(&chosen->nearby));
  *chosen = (Chosen){0};
  return 0;
}

static Error run(Use *use, Step *step, void *data) {
  if (*use->failure.why) return 0;
  return guarded(use->ranks, use->choice->forms[use->ranks->size > 1].options, step, data, &use->failure);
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

static Error create_solver(Use *use) {
  Chosen *chosen = use->chosen;
  PC pc = NULL;
  TRY(petsc.KSPCreate(use->ranks->of_petsc, &chosen->ksp));
  TRY(give_operators(chosen));
  TRY(petsc.KSPGetPC(chosen->ksp, &pc));
  if (use->choice->uses_levels) TRY(give_levels(use->posed.ksp, pc));
  TRY(petsc.KSPSetFromOptions(chosen->ksp));
  return give_fields(use->posed.ksp, pc);
}

static Error create_vectors(Use *use) {
  Chosen *chosen = use->chosen;
  Vec x = NULL;
  Int rows = 0;
  TRY(petsc.KSPGetSolution(use->posed.ksp, &x));
  TRY(petsc.VecDuplicate(x, &chosen->x));
  TRY(petsc.VecDuplicate(x, &chosen->work));
  TRY(petsc.VecDuplicate(use->posed.b, &chosen->r));
  TRY(petsc.VecGetSize(x, &rows));
  TRY(petsc.VecCreate(use->ranks->of_petsc, &chosen->scale));
  TRY(petsc.VecSetSizes(chosen->scale, chosen->local_rows, rows));
  return petsc.VecSetType(chosen->scale, "standard");
}

static Error own_nearby(const Use *use, Mat *P) {
  *P = NULL;
  return use->choice->uses_own_p ? petsc.KSPGetOperators(use->posed.ksp, NULL, P) : 0;
}

static Error renew_matrices(void *data) {
  Use *use = data;
  Chosen *chosen = use->chosen;
  Mat P;
  TRY(own_nearby(use, &P));
  if (!chosen->x) TRY(create_vectors(use));
  TRY(renew_aij(use->posed.A, use->posed.transposed, chosen->has_new_pattern, &chosen->aij));
  if (P) TRY(renew_aij(P, use->posed.transposed, chosen->has_new_pattern, &chosen->nearby));
  TRY(find_row_scale(chosen->aij, chosen->scale));
  TRY(petsc.VecDestroy(&chosen->weights));
  chosen->is_set_up = false;
  return chosen->ksp ? give_operators(chosen) : create_solver(use);
}

static Error parse(void *choice) { return parse_options(choice); }

/* A new size or distribution needs a new solver. */
Error take_matrix(Use *use, bool *has_changed) {
  Chosen *chosen = use->chosen;
  Version version, of_p = {0};
  Mat P;
  Int local_rows = 0;
  if (!chosen->ksp) TRY(guarded(use->ranks, NULL, parse, use->choice, &use->failure));
  TRY(own_nearby(use, &P));
  TRY(version_of(use->posed.A, &version));
  if (P) TRY(version_of(P, &of_p));
  version = (Version){version.entries + 3 * of_p.entries, version.pattern + 3 * of_p.pattern};
  TRY(petsc.MatGetLocalSize(use->posed.A, &local_rows, NULL));
  double differs[] = {!chosen->ksp || local_rows != chosen->local_rows, version.pattern != chosen->version.pattern,
                      version.entries != chosen->version.entries};
  TRY(max_over(use->ranks, differs, LENGTH(differs)));
  if (differs[0]) TRY(release_chosen(chosen));
  chosen->has_new_pattern = differs[0] || differs[1];
  *has_changed = chosen->has_new_pattern || differs[2];
  chosen->version = version;
  chosen->local_rows = local_rows;
  return *has_changed ? run(use, renew_matrices, use) : 0;
}

/* The set-up goes through the PC, because an error inside KSPSetUp leaves PETSc's count of nested solves wrong. */
static Error set_up(void *data) {
  PC pc = NULL;
  TRY(petsc.KSPGetPC(((Use *)data)->chosen->ksp, &pc));
  return petsc.PCSetUp(pc);
}

/* This is a step of its own, because it is not collective and so may fail on some ranks only. */
static Error set_up_blocks(void *data) {
  PC pc = NULL;
  TRY(petsc.KSPGetPC(((Use *)data)->chosen->ksp, &pc));
  return petsc.PCSetUpOnBlocks(pc);
}

Error set_up_chosen(Use *use) {
  Chosen *chosen = use->chosen;
  if (*use->failure.why || chosen->is_set_up) return 0;
  Int lag = use->choice->lag, earlier = chosen->matrices++;
  TRY(petsc.KSPSetReusePreconditioner(chosen->ksp, earlier && (!lag || earlier % lag)));
  chosen->is_set_up = true;
  TRY(run(use, set_up, use));
  return run(use, set_up_blocks, use);
}

typedef struct {
  Use *use;
  Vec b, x;
  double rtol;
  int reason;
} Task;

static Error solve(void *data) {
  Task *task = data;
  Chosen *chosen = task->use->chosen;
  Mat A = task->use->posed.A;
  NullSpace null_space = NULL;
  double divergence = 0;
  Int limit = 0;
  TRY(copy_null_spaces(A, chosen->aij));
  TRY(petsc.KSPGetTolerances(chosen->ksp, NULL, NULL, &divergence, &limit));
  TRY(petsc.KSPSetTolerances(chosen->ksp, task->rtol, 0, divergence, limit));
  TRY(petsc.KSPSetInitialGuessNonzero(chosen->ksp, false));
  TRY(petsc.KSPSolve(chosen->ksp, task->b, task->x));
  TRY(petsc.KSPGetConvergedReason(chosen->ksp, &task->reason));
  TRY(petsc.MatGetNullSpace(A, &null_space));
  return null_space ? petsc.MatNullSpaceRemove(null_space, task->x) : 0;
}

Error solve_chosen(Use *use, Vec b, Vec x, double rtol, bool *has_diverged) {
  Task task = {use, b, x, fmin(fmax(rtol, TIGHTEST_RTOL), LOOSEST_RTOL), 0};
  TRY(run(use, solve, &task));
  *has_diverged = task.reason <= 0;
  return any_of(use->ranks, has_diverged);
}

static Error release(void *chosen) { return release_chosen(chosen); }

Error discard_chosen(Use *use) {
  Failure while_releasing;
  TRY(guarded(use->ranks, NULL, release, use->chosen, &while_releasing));
  *use->chosen = (Chosen){0};
  return 0;
}
