/* Solving with the options that `tune` chose, in a second KSP, so that the program's own stays as it was.

   NORMALBENCH_CHOICES has a line for each solver, with tabs between its fields: the key, the program's rtol when
   it was tuned, and then the options' names and values in turn. */

enum { MAX_FAILURES = 3 };
/* A direct solver has failed if it leaves this relative residual. */
static const double DIRECT_RESIDUAL = 1e-6;

typedef struct {
  char *key, *options, prefix[32];
  double own_rtol, rtol;
  long lag;  /* The preconditioner is built for every so many matrices, or only once if this is −1. */
  int used;
} Choice;

static Choice choices[MAX_SOLVERS];
static int choice_count;
/* The program's KSP holds the second one under the first name. The other is set while that has its answers. */
static const char *SECOND = "normalbench_second", *ANSWERS = "normalbench_answers";

static void read_choices(const char *text) {
  char *rest = strdup(text), *line;
  while ((line = strsep(&rest, "\n")) && *line && choice_count < MAX_SOLVERS) {
    Choice *choice = &choices[choice_count++];
    choice->key = strsep(&line, "\t");
    choice->own_rtol = atof(strsep(&line, "\t"));
    choice->options = line;
    choice->lag = 1;
    sprintf(choice->prefix, "normalbench%d_", choice_count);
  }
}

static void insert_options(Choice *choice) {
  char *name, *value, full[512];
  while ((name = strsep(&choice->options, "\t")) && (value = strsep(&choice->options, "\t"))) {
    snprintf(full, sizeof full, "-%s%s", choice->prefix, name);
    if (!strcmp(name, "ksp_rtol")) choice->rtol = atof(value);
    else if (!strcmp(name, "snes_lag_preconditioner")) choice->lag = atol(value);
    else if (!strcmp(name, "ksp_reuse_preconditioner")) choice->lag = -1;
    else if (strncmp(name, "snes_", 5)) PETSC(PetscOptionsSetValue, NULL, full, value);
  }
}

static Choice *choice_for(Solver *solver) {
  for (Choice *choice = choices; choice < choices + choice_count; choice++)
    if (!strcmp(choice->key, solver->key)) return choice->used = 1, choice;
  return NULL;
}

static Object held(Object ksp, const char *name) {
  Object found = NULL;
  PETSC(PetscObjectQuery, ksp, name, &found);
  return found;
}

/* Give the program's fields to a chosen fieldsplit that does not find its own in the matrix. */
static void give_fields(Object ksp, Object second) {
  Object pc = OBJECT(KSPGetPC, second), A = NULL, sets[MAX_FIELDS];
  if (strcmp(TEXT(PCGetType, pc), "fieldsplit") || INTEGER(PCFieldSplitGetDetectSaddlePoint, pc)) return;
  PETSC(KSPGetOperators, ksp, &A, NULL);
  for (long i = 0, count = fields_of(ksp, A, sets); i < count; i++) {
    PETSC(PCFieldSplitSetIS, pc, NULL, sets[i]);
    PETSC(ISDestroy, &sets[i]);
  }
}

static Object second_ksp(Object ksp, Choice *choice, Object A) {
  Object second = OBJECT(KSPCreate, OBJECT(PetscObjectGetComm, ksp)), borrowed = second;
  insert_options(choice);
  PETSC(KSPSetOptionsPrefix, second, choice->prefix);
  PETSC(KSPSetOperators, second, A, A);
  PETSC(PetscObjectCompose, ksp, SECOND, second);
  PETSC(KSPDestroy, &second);
  if (PETSC(KSPSetFromOptions, borrowed)) return NULL;
  give_fields(ksp, borrowed);
  return borrowed;
}

/* Return why the chosen solver failed, or NULL if x is the solution. */
static const char *why_it_failed(Object ksp, Seen *state, Choice *choice, Object A, Object b, Object x, int is_new) {
  Object second = state->solves ? held(ksp, SECOND) : NULL;
  double own_rtol = 0, atol = 0, dtol = 0;
  long max_it = 0;
  int is_first = !second;
  if (is_new || is_first) {
    Object aij = has_entries(A) ? as_aij(A) : NULL;
    if (!aij) return "the matrix has no entries";
    if (second) PETSC(KSPSetOperators, second, aij, aij);
    else second = second_ksp(ksp, choice, aij);
    PETSC(MatDestroy, &aij);
    if (!second) return "PETSc refused its options";
    state->changes = is_first ? 0 : state->changes + 1;
    PETSC(KSPSetReusePreconditioner, second, (long)(choice->lag < 0 || state->changes % choice->lag));
  }
  int is_direct = !strcmp(TEXT(KSPGetType, second), "preonly");
  /* If the program now asks for more accuracy than when it was tuned, it gets as much more. */
  PETSC(KSPGetTolerances, ksp, &own_rtol, NULL, NULL, NULL);
  PETSC(KSPGetTolerances, second, NULL, &atol, &dtol, &max_it);
  double rtol = choice->rtol * (own_rtol > 0 && own_rtol < choice->own_rtol ? own_rtol / choice->own_rtol : 1);
  PETSC(KSPSetTolerances, second, rtol > 1e-13 ? rtol : 1e-13, atol, dtol, max_it);
  PETSC(KSPSetInitialGuessNonzero, second, (long)(!is_direct && INTEGER(KSPGetInitialGuessNonzero, ksp)));
  if (PETSC(KSPSolve, second, b, x)) return "PETSc raised an error";
  if ((int)INTEGER(KSPGetConvergedReason, second) <= 0) return "it did not converge";
  if (is_direct && (is_new || is_first) && !(relative_residual(A, b, x) < DIRECT_RESIDUAL + 100 * rtol))
    return "its residual was too large";
  PETSC(PetscObjectCompose, ksp, ANSWERS, second);
  return NULL;
}

/* Say whether the chosen solver has solved the system. If not, x is as it was. */
static int solve_with(Choice *choice, Object ksp, Seen *state, Object A, Object b, Object x, int is_new) {
  Solver *solver = state->solver;
  if (solver->failures >= MAX_FAILURES) return 0;
  Object before = b == x || INTEGER(KSPGetInitialGuessNonzero, ksp) ? copy_of(x) : NULL;
  PETSC(PetscPushErrorHandler, symbol("PetscReturnErrorHandler"), NULL);
  const char *failure = why_it_failed(ksp, state, choice, A, b == x ? before : b, x, is_new);
  if (failure) {
    PETSC(HYPRE_ClearAllErrors);
    PETSC(PetscObjectCompose, ksp, SECOND, NULL);
    if (before) PETSC(VecCopy, before, x);
    solver->failures++;
  }
  PETSC(PetscPopErrorHandler);
  PETSC(VecDestroy, &before);
  if (failure && solver->leads)
    fprintf(stderr, "normalbench: the chosen solver failed on system %ld with %ld unknowns, because %s. "
            "The program's own solver is used %s.\n", solver->calls + 1, solver->rows, failure,
            solver->failures < MAX_FAILURES ? "for this system" : "from now on");
  return !failure;
}

static void say_what_was_unused(void) {
  int unused = 0;
  for (int i = 0; i < choice_count; i++) unused += !choices[i].used;
  if (unused && solver_count && solvers[0].leads)
    fprintf(stderr, "normalbench: this run never called %d of the %d tuned solver(s). If the program has changed, "
            "tune it again.\n", unused, choice_count);
}
