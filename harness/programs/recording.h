/* Writing a program's solves to the folder NORMALBENCH_LOG: a line of JSON for each, and a sample of the systems.

   harness/studies/recordings.py reads them. A line is written after its files, so a crash spoils neither. */

enum { FIRST_RUN = 6, LATER_RUNS = 3 };

static const char *folder;
static double disk_limit, disk_used;  /* In bytes. With no limit, no system is saved. */
static double began_s, saving_s;
/* After a solver's first call, saving may take this share of the time so far, and these seconds besides. */
static const double SAVING_SHARE = 0.05, SAVING_GRACE_S = 0.5;

static const char *process_name(void) {
  static char name[96];
  if (!*name) {
    gethostname(name, 64);
    sprintf(name + strlen(name), "-%ld", (long)getpid());
  }
  return name;
}

static FILE *open_in_folder(const char *name, const char *suffix) {
  char path[4352];
  snprintf(path, sizeof path, "%s/%s%s", folder, name, suffix);
  return fopen(path, "w");
}

static FILE *log_file(void) {
  static FILE *file;
  if (!file) file = open_in_folder(process_name(), ".jsonl") ?: fopen("/dev/null", "w");
  return file;
}

static void log_text(const char *name, const char *text) {
  fprintf(log_file(), ", \"%s\": \"", name);
  for (const unsigned char *c = (const unsigned char *)text; *c; c++)
    fprintf(log_file(), *c < ' ' || *c == '"' || *c == '\\' ? "\\u%04x" : "%c", *c);
  fputc('"', log_file());
}

static void end_line(void) {
  fputs("}\n", log_file());
  fflush(log_file());
}

/* Write the options prefixes of a fieldsplit's solvers, in the order of the fields. */
static void log_splits(Object pc) {
  Object *solvers = NULL;
  long count = 0;
  char prefixes[4096] = "";
  if (PETSC(PCFieldSplitGetSubKSP, pc, &count, &solvers)) return;
  for (long i = 0; i < count && i < MAX_FIELDS; i++)
    sprintf(prefixes + strlen(prefixes), "%.120s ", TEXT(KSPGetOptionsPrefix, solvers[i]));
  petsc_free(solvers);
  log_text("splits", prefixes);
}

static void log_solver(Solver *solver, Object ksp, Object A, Object P, int in_snes) {
  const char *packages[] = {"hypre", "mumps", "superlu_dist", "suitesparse", "umfpack", "cholmod"};
  Object pc = OBJECT(KSPGetPC, ksp);
  double rtol = 0;
  char installed[64] = "";
  PETSC(KSPGetTolerances, ksp, &rtol, NULL, NULL, NULL);
  for (int i = 0; i < 6; i++)
    if (INTEGER(PetscHasExternalPackage, packages[i])) strcat(strcat(installed, packages[i]), " ");
  fprintf(log_file(), "{\"rows\": %ld, \"ranks\": %ld, \"rtol\": %.17g, \"in_snes\": %d, \"has_own_p\": %d",
          solver->rows, ranks_of(ksp), rtol, in_snes, P != A);
  fprintf(log_file(), ", \"has_entries\": %d", has_entries(A));
  log_text("key", solver->key);
  log_text("site", solver->site);
  log_text("prefix", TEXT(KSPGetOptionsPrefix, ksp));
  log_text("matrix_type", TEXT(MatGetType, A));
  log_text("ksp_type", TEXT(KSPGetType, ksp));
  log_text("pc_type", TEXT(PCGetType, pc));
  log_text("packages", installed);
  if (!strcmp(TEXT(PCGetType, pc), "lu") || !strcmp(TEXT(PCGetType, pc), "cholesky"))
    log_text("factor_package", TEXT(PCFactorGetMatSolverType, pc));
  if (!strcmp(TEXT(PCGetType, pc), "fieldsplit")) log_splits(pc);
  log_text("database", TEXT(PetscOptionsGetAll, NULL));
  end_line();
}

/* Begin a binary file. Its format is native, or a DMDA would reorder what is written. */
static Object new_file(Object like, char *name) {
  static long count;
  char path[4352];
  Object viewer = NULL;
  const char *const *formats = symbol("PetscViewerFormats");
  long native = 0;
  while (strcmp(formats[native], "NATIVE")) native++;
  sprintf(name, "%s-%ld.petsc", process_name(), ++count);
  snprintf(path, sizeof path, "%s/%s", folder, name);
  PETSC(PetscViewerBinaryOpen, OBJECT(PetscObjectGetComm, like), path, (long)FILE_MODE_WRITE, &viewer);
  PETSC(PetscViewerPushFormat, viewer, native);
  return viewer;
}

static void end_file(Object viewer) {
  PETSC(PetscViewerPopFormat, viewer);
  PETSC(PetscViewerDestroy, &viewer);
}

/* Write a vector, less its part in `outside`, or with no vector ones in the layout of `like`. */
static void write_vector(Object viewer, Object like, Object vector, Object outside) {
  Object plain = OBJECT(VecCreate, OBJECT(PetscObjectGetComm, like));
  PETSC(VecSetSizes, plain, INTEGER(VecGetLocalSize, like), INTEGER(VecGetSize, like));
  PETSC(VecSetType, plain, "standard");
  vector ? PETSC(VecCopy, vector, plain) : PETSC(VecSet, plain, 1.0);
  if (outside) PETSC(MatNullSpaceRemove, outside, plain);
  PETSC(VecView, plain, viewer);
  disk_used += 8.0 * INTEGER(VecGetSize, like);
  PETSC(VecDestroy, &plain);
}

static void save_vector(char *name, Object vector, Object outside) {
  Object viewer = new_file(vector, name);
  write_vector(viewer, vector, vector, outside);
  end_file(viewer);
}

static long vectors_in(Object space) {
  long has_constant = 0, count = 0;
  if (space) PETSC(MatNullSpaceGetVecs, space, &has_constant, &count, NULL);
  return count + !!has_constant;
}

static void save_space(char *name, Object space, Object like) {
  long has_constant = 0, count = 0;
  Object *vectors = NULL;
  if (!vectors_in(space)) return;
  PETSC(MatNullSpaceGetVecs, space, &has_constant, &count, &vectors);
  Object viewer = new_file(like, name);
  if (has_constant) write_vector(viewer, like, NULL, NULL);
  for (long i = 0; i < count; i++) write_vector(viewer, like, vectors[i], NULL);
  end_file(viewer);
}

/* Write each row's field as a vector, in which −1 is for a row of no field. */
static void save_fields(char *name, Object ksp, Object A, Object like) {
  Object sets[MAX_FIELDS];
  long count = fields_of(ksp, A, sets);
  if (!count) return;
  Object numbers = OBJECT(VecDuplicate, like);
  PETSC(VecSet, numbers, -1.0);
  for (long i = 0; i < count; i++) {
    PETSC(VecISSet, numbers, sets[i], (double)i);
    PETSC(ISDestroy, &sets[i]);
  }
  save_vector(name, numbers, NULL);
  PETSC(VecDestroy, &numbers);
}

/* Return the most that the file of an AIJ matrix takes, which is with 64-bit indices. */
static double matrix_bytes(Object A, long rows) {
  double info[16] = {0};
  PETSC(MatGetInfo, A, (long)MAT_GLOBAL_SUM, info);
  return 16 * info[2] + 8.0 * rows;
}

/* The sample is the first calls, and then a few from each power of two on. */
static int is_sampled(long call) {
  long power = 8;
  while (2 * power <= call) power *= 2;
  return call <= FIRST_RUN || (call >= power && call < power + LATER_RUNS);
}

enum { MATRIX, NEARBY, RHS, GUESS, SOLUTION, NULLSPACE, NEAR_NULLSPACE, FIELDS, ROLES };
static const char *roles[] = {"matrix", "nearby", "rhs", "guess", "solution", "nullspace", "near_nullspace", "fields"};

/* Save the system if it is in the sample and fits. The first calls leave room for later ones and other solvers. */
static void save_system(Solver *solver, Object ksp, Object b, Object guess, Object x, char files[][160]) {
  Object A = NULL, P = NULL;
  PETSC(KSPGetOperators, ksp, &A, &P);
  Object given[2] = {A, P != A && has_entries(P) ? P : NULL}, new[2] = {NULL, NULL};
  Object null = OBJECT(MatGetNullSpace, A), near = OBJECT(MatGetNearNullSpace, P);
  double share = solver->calls == 1 ? 1 : solver->calls <= FIRST_RUN ? 0.4 : 0.8;
  double bytes = 8.0 * solver->rows * (4 + vectors_in(null) + vectors_in(near));
  if (!is_sampled(solver->calls)) return;
  for (int i = 0; i < 2; i++)
    if (given[i] && !same(solver->saved[i], version_of(given[i])))
      bytes += (new[i] = as_aij(given[i])) ? matrix_bytes(new[i], solver->rows) : disk_limit;
  /* Ranks count alike, unless some also have solvers of their own. So the first one decides. */
  int has_time = solver->calls == 1 || saving_s < SAVING_GRACE_S + SAVING_SHARE * (now() - began_s);
  char fits = has_time && disk_used + bytes <= share * disk_limit;
  if (ranks_of(A) > 1) {
    Object vote = OBJECT(VecDuplicate, b);
    PETSC(VecSet, vote, 0.0);
    if (solver->leads && fits) PETSC(VecSetValues, vote, 1L, (long[]){0}, (double[]){1}, 1L);
    PETSC(VecAssemblyBegin, vote);
    PETSC(VecAssemblyEnd, vote);
    fits = norm(vote) > 0;
    PETSC(VecDestroy, &vote);
  }
  for (int i = 0; i < 2; i++) {
    if (new[i] && fits) {
      Object viewer = new_file(new[i], solver->files[i]);
      PETSC(MatView, new[i], viewer);
      end_file(viewer);
      disk_used += matrix_bytes(new[i], solver->rows);
      solver->saved[i] = version_of(given[i]);
    }
    if (given[i] && fits) strcpy(files[i], solver->files[i]);
    PETSC(MatDestroy, &new[i]);
  }
  if (!fits) return;
  save_vector(files[RHS], b, OBJECT(MatGetTransposeNullSpace, A));
  if (guess) save_vector(files[GUESS], guess, NULL);
  save_vector(files[SOLUTION], x, NULL);
  save_space(files[NULLSPACE], null, x);
  save_space(files[NEAR_NULLSPACE], near, x);
  save_fields(files[FIELDS], ksp, A, x);
}

/* Keep a solver's last solution, to be compared with that of another run. */
static void keep_result(Solver *solver, Object x) {
  const double *values = OBJECT(VecGetArrayRead, x);
  solver->result_size = INTEGER(VecGetLocalSize, x);
  solver->result = realloc(solver->result, solver->result_size * sizeof(double) + 1);
  memcpy(solver->result, values, solver->result_size * sizeof(double));
  PETSC(VecRestoreArrayRead, x, &values);
}

/* Each file has a solver's key, a line end, and raw doubles. */
static void write_results(void) {
  for (int i = 0; i < solver_count; i++) {
    char suffix[32];
    sprintf(suffix, "-%d.result", i);
    FILE *file = solvers[i].result ? open_in_folder(process_name(), suffix) : NULL;
    if (!file) continue;
    fprintf(file, "%s\n", solvers[i].key);
    fwrite(solvers[i].result, sizeof(double), solvers[i].result_size, file);
    fclose(file);
  }
}
