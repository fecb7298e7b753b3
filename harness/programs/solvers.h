/* Telling a program's solvers apart, in a way that holds on another mesh and in a longer run.

   A solver's key is its options prefix, its block size and a number. The number counts the distinct pairs of a
   size and a place in the program, among the solvers with that prefix and block size. The place is a line of a
   Python script, or the calls that lead to the solver's first solve in compiled code. */

enum { MAX_SOLVERS = 256, MAX_KSPS = 1024 };

typedef struct {
  char kind[160], key[176], site[160];
  long rows, calls, failures;
  unsigned long callers;
  Version saved[2];       /* Of A and P, when each was last written. */
  char files[2][160];
  double *result;         /* This rank's part of the last solution. */
  long result_size;
  int leads;              /* Whether this is the first rank of the solver. */
} Solver;

/* What is known of one KSP object. */
typedef struct {
  long id, solves, changes;
  Solver *solver;
  Version matrix;
} Seen;

static Solver solvers[MAX_SOLVERS];
static int solver_count;

static int is_a_library(const char *file) {
  return strstr(file, "-packages/") || strstr(file, "/firedrake/") || strstr(file, "/lib/python") || file[0] == '<';
}

/* Write the innermost line of the user's own Python code, or nothing if the program is not Python. */
static void python_site(char *site, size_t size) {
#define PYTHON(type, name, ...) ((type (*)())dlsym(RTLD_DEFAULT, #name))(__VA_ARGS__)
  site[0] = 0;
  if (!dlsym(RTLD_DEFAULT, "PyFrame_GetBack") || !PYTHON(int, Py_IsInitialized)) return;
  int lock = PYTHON(int, PyGILState_Ensure);
  Object frame = PYTHON(Object, PyEval_GetFrame);
  PYTHON(void, Py_IncRef, frame);
  while (frame) {
    Object code = PYTHON(Object, PyFrame_GetCode, frame), back = NULL;
    Object name = PYTHON(Object, PyObject_GetAttrString, code, "co_filename");
    const char *file = name ? PYTHON(const char *, PyUnicode_AsUTF8, name) : NULL;
    if (!file) PYTHON(void, PyErr_Clear);
    else if (is_a_library(file)) back = PYTHON(Object, PyFrame_GetBack, frame);
    else snprintf(site, size, "%s:%d", basename(file), PYTHON(int, PyFrame_GetLineNumber, frame));
    PYTHON(void, Py_DecRef, name);
    PYTHON(void, Py_DecRef, code);
    PYTHON(void, Py_DecRef, frame);
    frame = back;
  }
  PYTHON(void, PyGILState_Release, lock);
}

/* Hash the innermost return addresses that are in the program's own compiled code. */
static unsigned long callers(void) {
  void *frames[64];
  unsigned long hash = 0;
  Dl_info own, frame;
  dladdr(solvers, &own);
  for (int i = 0, found = 0, count = backtrace(frames, 64); i < count && found < 3; i++)
    if (dladdr(frames[i], &frame) && frame.dli_fbase != own.dli_fbase && !is_petsc(frame.dli_fname))
      hash = 31 * hash + (unsigned long)frames[i], found++;
  return hash;
}

/* Firedrake and DOLFINx make up a prefix with a new number for each solver object. */
static int is_made_up(const char *prefix) {
  int end = 0;
  sscanf(prefix, "firedrake_%*[0-9]%n", &end);
  sscanf(prefix, "petsctools_%*[0-9]%n", &end);
  sscanf(prefix, "dolfinx_solve_%*[0-9]%n", &end);
  sscanf(prefix, "nls_solve_%*[0-9]%n", &end);
  return end > 0;
}

static Solver *solver_of(Object ksp, Object A, long rows) {
  Solver new = {.rows = rows, .leads = !rank_of(ksp)};
  const char *prefix = TEXT(KSPGetOptionsPrefix, ksp);
  int alike = 0;
  if (is_made_up(prefix) || !*prefix) python_site(new.site, sizeof new.site);
  if (!*prefix && !dlsym(RTLD_DEFAULT, "Py_IsInitialized")) new.callers = callers();
  snprintf(new.kind, sizeof new.kind, "%.120s/%ld", is_made_up(prefix) ? "*" : prefix, INTEGER(MatGetBlockSize, A));
  for (Solver *old = solvers; old < solvers + solver_count; old++) {
    if (strcmp(old->kind, new.kind)) continue;
    if (old->rows == rows && old->callers == new.callers && !strcmp(old->site, new.site)) return old;
    alike++;
  }
  if (solver_count == MAX_SOLVERS) return NULL;
  snprintf(new.key, sizeof new.key, "%s/%d", new.kind, alike + 1);
  solvers[solver_count] = new;
  return &solvers[solver_count++];
}

/* Return the KSP's entry. Its `solver` is NULL if the program has too many. */
static Seen *seen(Object ksp, Object A) {
  static Seen table[MAX_KSPS];
  static long count;
  long id = INTEGER(PetscObjectGetId, ksp), rows = 0;
  Seen *found = NULL;
  PETSC(MatGetSize, A, &rows, NULL);
  for (long back = 1; back <= count && back <= MAX_KSPS && !found; back++)
    if (table[(count - back) % MAX_KSPS].id == id) found = &table[(count - back) % MAX_KSPS];
  if (found && found->solver && found->solver->rows == rows) return found;
  if (!found) found = &table[count++ % MAX_KSPS];
  *found = (Seen){.id = id, .solver = solver_of(ksp, A, rows)};
  return found;
}
