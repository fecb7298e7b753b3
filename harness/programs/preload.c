/* The library that `record`, `tune` and `apply` put in front of a program's PETSc, with LD_PRELOAD.

   It wraps KSPSolve. A solve inside another solve, or inside a preconditioner's set-up, is passed on untouched. */
#include "petsc.h"
#include "solvers.h"
#include "recording.h"
#include "replacing.h"

static int depth, keeps_results;
static pid_t own_process;
static Object outer_ksp, skipped_pc, current_snes;
static Solver *solver_of_snes;
/* A DM assembles inside KSPSetUp, which is not the solver's time. A set-up before KSPSolve is. */
static double pc_setup_s, assembly_s, early_setup_s;

#define NESTED(call) ({ depth++; int error = call; depth--; error; })

__attribute__((constructor)) static void begin(void) {
  own_process = getpid();
  began_s = now();
  folder = getenv("NORMALBENCH_LOG");
  folder = folder ? strdup(folder) : NULL;
  disk_limit = atof(getenv("NORMALBENCH_DISK_LIMIT") ?: "0");
  keeps_results = folder && !disk_limit;
  read_choices(getenv("NORMALBENCH_CHOICES") ?: "");
}

static void mark(const char *name) {
  FILE *file = folder ? open_in_folder(name, ".mark") : NULL;
  if (file) fclose(file);
}

__attribute__((destructor)) static void end(void) {
  const char *path = NULL;
  if (getpid() != own_process) return;
  if (dl_iterate_phdr(note_if_petsc, &path)) mark("petsc");
  if (keeps_results) write_results();
  say_what_was_unused();
}

static int is_idle(void) {
  static int known, idle;
  if (!known) {
    known = 1;
    idle = other_scalars() || !(folder || choice_count);
    if (other_scalars()) mark(other_scalars());
    if (other_scalars() && choice_count)
      fputs("normalbench: nothing is applied, because this PETSc is not built for real numbers in double precision.\n", stderr);
  }
  return idle;
}

int PCSetUp(Object pc) {
  static int inside;
  if (pc && pc == skipped_pc) return 0;
  double start = inside++ ? 0 : now();
  int error = NESTED(PETSC(PCSetUp, pc));
  if (!--inside) pc_setup_s += now() - start;
  return error;
}

int KSPSetUp(Object ksp) {
  double start = now(), before = pc_setup_s;
  int error = NESTED(PETSC(KSPSetUp, ksp));
  if (!depth) early_setup_s += pc_setup_s - before;
  else if (ksp == outer_ksp) assembly_s += now() - start - (pc_setup_s - before);
  return error;
}

int KSPSolveTranspose(Object ksp, Object b, Object x) {
  if (!depth && choice_count) PETSC(PetscObjectCompose, ksp, ANSWERS, NULL);
  return NESTED(PETSC(KSPSolveTranspose, ksp, b, x));
}

int KSPMatSolve(Object ksp, Object B, Object X) {
  if (!depth && choice_count) PETSC(PetscObjectCompose, ksp, ANSWERS, NULL);
  return NESTED(PETSC(KSPMatSolve, ksp, B, X));
}

/* Solve with the chosen solver if there is one, and if that fails with the program's own. */
static int solve(Object ksp, Object b, Object x, int *replaced) {
  Object A = NULL, rhs = b, solution = x;
  long has_matrix = 0;
  if (!choice_count) return PETSC(KSPSolve, ksp, b, x);
  PETSC(PetscObjectCompose, ksp, ANSWERS, NULL);
  PETSC(KSPGetOperatorsSet, ksp, &has_matrix, NULL);
  int by_a_dm = !(has_matrix && b && x);
  if (by_a_dm) {
    skipped_pc = OBJECT(KSPGetPC, ksp);
    int error = KSPSetUp(ksp);
    skipped_pc = NULL;
    if (error) return error;
    rhs = b ?: OBJECT(KSPGetRhs, ksp);
    solution = x ?: OBJECT(KSPGetSolution, ksp);
  }
  PETSC(KSPGetOperators, ksp, &A, NULL);
  Seen *state = seen(ksp, A);
  Choice *choice = state->solver && rhs && solution ? choice_for(state->solver) : NULL;
  *replaced = choice && solve_with(choice, ksp, state, A, rhs, solution, !same(state->matrix, version_of(A)));
  if (*replaced) return 0;
  return (by_a_dm ? PCSetUp(OBJECT(KSPGetPC, ksp)) : 0) ?: PETSC(KSPSolve, ksp, b, x);
}

static void log_call(Object ksp, Seen *state, Object b, Object guess, Object x, double seconds, int replaced) {
  Solver *solver = state->solver;
  Object A = NULL, P = NULL;
  char files[ROLES][160] = {{0}};
  int in_snes = current_snes && OBJECT(SNESGetKSP, current_snes) == ksp;
  PETSC(KSPGetOperators, ksp, &A, &P);
  double residual = disk_limit && has_entries(A) ? relative_residual(A, b, x) : -1;
  if (!(residual < 1e300)) residual = -1;
  double start = now();
  if (residual >= 0) save_system(solver, ksp, b, guess, x, files);
  saving_s += now() - start;
  if (in_snes) solver_of_snes = solver;
  else if (keeps_results) keep_result(solver, x);
  if (!solver->leads) return;
  if (solver->calls == 1) log_solver(solver, ksp, A, P, in_snes);
  fprintf(log_file(), "{\"number\": %ld, \"seconds\": %.9g, \"iterations\": %ld, \"fresh\": %d",
          solver->calls, seconds, INTEGER(KSPGetIterationNumber, held(ksp, ANSWERS) ?: ksp), !state->solves);
  fprintf(log_file(), ", \"replaced\": %d", replaced);
  if (residual >= 0) fprintf(log_file(), ", \"residual\": %.6g", residual);
  log_text("key", solver->key);
  for (int role = 0; role < ROLES; role++)
    if (*files[role]) log_text(roles[role], files[role]);
  end_line();
}

int KSPSolve(Object ksp, Object b, Object x) {
  if (depth || !ksp || is_idle()) return PETSC(KSPSolve, ksp, b, x);
  int replaced = 0, overwrites_b = b && b == x;
  Object before = disk_limit && x && (overwrites_b || INTEGER(KSPGetInitialGuessNonzero, ksp)) ? copy_of(x) : NULL;
  Object A = NULL;
  double start = now();
  outer_ksp = ksp;
  assembly_s = 0;
  depth++;
  int error = solve(ksp, b, x, &replaced);
  double seconds = now() - start - assembly_s + early_setup_s;
  early_setup_s = 0;
  if (!error) PETSC(KSPGetOperators, ksp, &A, NULL);
  Seen *state = A ? seen(ksp, A) : NULL;
  if (state && state->solver) {
    Object rhs = overwrites_b ? before : b ?: OBJECT(KSPGetRhs, ksp);
    state->solver->calls++;
    if (folder) log_call(ksp, state, rhs, overwrites_b ? NULL : before, x ?: OBJECT(KSPGetSolution, ksp), seconds, replaced);
    state->solves++;
    state->matrix = version_of(A);
  }
  if (before) PETSC(VecDestroy, &before);
  outer_ksp = NULL;
  depth--;
  return error;
}

/* A Newton step's own solution is only a correction, so the result that counts is that of its SNES. */
int SNESSolve(Object snes, Object b, Object x) {
  Object outer = current_snes;
  Solver *outer_solver = solver_of_snes;
  current_snes = snes;
  solver_of_snes = NULL;
  int error = PETSC(SNESSolve, snes, b, x);
  if (!error && solver_of_snes && keeps_results) keep_result(solver_of_snes, OBJECT(SNESGetSolution, snes));
  current_snes = outer;
  solver_of_snes = outer_solver;
  return error;
}

/* The program asks its own KSP how the solve went, and the one that did the solve answers. */
#define ANSWERED(name) \
  int name(Object ksp, void *value) { \
    return PETSC(name, (choice_count && ksp && !depth ? held(ksp, ANSWERS) : NULL) ?: ksp, value); \
  }
ANSWERED(KSPGetConvergedReason)
ANSWERED(KSPGetConvergedReasonString)
ANSWERED(KSPGetIterationNumber)
ANSWERED(KSPGetTotalIterations)
ANSWERED(KSPGetResidualNorm)
ANSWERED(KSPGetSolution)
ANSWERED(KSPGetRhs)
