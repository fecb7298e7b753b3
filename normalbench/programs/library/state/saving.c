#include "saving.h"

#include <math.h>
#include <string.h>

#include "../base/log.h"

enum { FIRST_RUN = 6, LATER_RUNS = 3 };
/* After a solver's first call, saving may take this share of the time so far, and these seconds besides. */
static const double SAVING_SHARE = 0.05, SAVING_GRACE_S = 0.5;
/* A system that is so many times as large as any saved one counts as a first call. */
static const double GROWTH = 1.3;

const char *const ROLES[] = {"matrix", "nearby", "rhs", "guess", "solution", "nullspace", "near_nullspace", "fields"};

static double disk_limit, disk_used, began_s, saving_s;

typedef struct {
  System *system;
  /* A and P, and those of them that must be written, in the AIJ format. */
  Mat given[2], aij[2];
  Version versions[2];
  NullSpace outside, null_space, near_null_space;
  double bytes;
  const char *path;
} Saving;

void limit_saving(double bytes) {
  disk_limit = bytes;
  began_s = now();
}

bool is_saving(void) { return disk_limit > 0; }

/* This is ‖b − Ax‖₂ / ‖b‖₂, without the part of b that PETSc removes. */
static Error measure_residual(void *data) {
  Saving *saving = data;
  System *system = saving->system;
  Vec r = NULL;
  double residual = 0, size = 0;
  TRY(petsc.VecDuplicate(system->b, &r));
  TRY((system->transposed ? petsc.MatMultTranspose : petsc.MatMult)(saving->given[MATRIX], system->x, r));
  TRY(petsc.VecAXPY(r, -1, system->b));
  if (saving->outside) TRY(petsc.MatNullSpaceRemove(saving->outside, r));
  TRY(petsc.VecNorm(r, NORM_2, &residual));
  TRY(petsc.VecNorm(system->b, NORM_2, &size));
  if (size > 0 && isfinite(residual / size)) system->residual = residual / size;
  return petsc.VecDestroy(&r);
}

/* The format is the native one, or a DMDA would reorder what is written. */
static Error open_file(Saving *saving, char *name, Viewer *viewer) {
  const char *const *formats = petsc_variable("PetscViewerFormats");
  const Ranks *ranks = &saving->system->instance->ranks;
  int native = 0;
  while (strcmp(formats[native], "NATIVE")) native++;
  saving->path = ranks->rank ? "only the first rank writes" : new_file(".petsc", name, FILE_NAME_SIZE);
  TRY(petsc.PetscViewerBinaryOpen(ranks->of_petsc, saving->path, FILE_MODE_WRITE, viewer));
  return petsc.PetscViewerPushFormat(*viewer, native);
}

static Error close_file(Viewer *viewer) {
  TRY(petsc.PetscViewerPopFormat(*viewer));
  return petsc.PetscViewerDestroy(viewer);
}

/* Make a vector with no DM, in the layout of x. */
static Error create_plain(const System *system, Vec *plain) {
  Int local_size = 0;
  TRY(petsc.VecGetLocalSize(system->x, &local_size));
  TRY(petsc.VecCreate(system->instance->ranks.of_petsc, plain));
  TRY(petsc.VecSetSizes(*plain, local_size, system->instance->identity.rows));
  return petsc.VecSetType(*plain, "standard");
}

/* VecCopy refuses a nested vector and a plain one. */
static Error copy_entries(Vec from, Vec to) {
  const double *given = NULL;
  double *values = NULL;
  Int size = 0;
  TRY(petsc.VecGetLocalSize(to, &size));
  TRY(petsc.VecGetArrayRead(from, &given));
  TRY(petsc.VecGetArray(to, &values));
  if (size) memcpy(values, given, (size_t)size * sizeof *values);
  TRY(petsc.VecRestoreArray(to, &values));
  return petsc.VecRestoreArrayRead(from, &given);
}

/* Write a vector, less its part in `outside`, or ones if it is NULL. */
static Error write_vector(const System *system, Viewer viewer, Vec vector, NullSpace outside) {
  Vec plain = NULL;
  TRY(create_plain(system, &plain));
  TRY(vector ? copy_entries(vector, plain) : petsc.VecSet(plain, 1));
  if (outside) TRY(petsc.MatNullSpaceRemove(outside, plain));
  TRY(petsc.VecView(plain, viewer));
  disk_used += 8.0 * (double)system->instance->identity.rows;
  return petsc.VecDestroy(&plain);
}

static Error save_vector(Saving *saving, int role, Vec vector, NullSpace outside) {
  Viewer viewer = NULL;
  TRY(open_file(saving, saving->system->files[role], &viewer));
  TRY(write_vector(saving->system, viewer, vector, outside));
  return close_file(&viewer);
}

typedef struct {
  Bool has_constant;
  Int count;
  const Vec *vectors;
} Basis;

static Error basis_of(NullSpace space, Basis *basis) {
  *basis = (Basis){0};
  return space ? petsc.MatNullSpaceGetVecs(space, &basis->has_constant, &basis->count, &basis->vectors) : 0;
}

static Error save_space(Saving *saving, int role, NullSpace space) {
  Viewer viewer = NULL;
  Basis basis;
  TRY(basis_of(space, &basis));
  if (!basis.has_constant && !basis.count) return 0;
  TRY(open_file(saving, saving->system->files[role], &viewer));
  if (basis.has_constant) TRY(write_vector(saving->system, viewer, NULL, NULL));
  for (Int i = 0; i < basis.count; i++) TRY(write_vector(saving->system, viewer, basis.vectors[i], NULL));
  return close_file(&viewer);
}

/* Write each row's field as a vector, in which −1 is for a row of no field. */
static Error save_fields(Saving *saving) {
  Fields fields;
  Vec numbers = NULL;
  TRY(fields_of(saving->system->ksp, &fields));
  if (!fields.count) return 0;
  TRY(create_plain(saving->system, &numbers));
  TRY(petsc.VecSet(numbers, -1));
  for (Int i = 0; i < fields.count; i++) TRY(petsc.VecISSet(numbers, fields.sets[i], (double)i));
  TRY(save_vector(saving, FIELDS, numbers, NULL));
  TRY(release_fields(&fields));
  return petsc.VecDestroy(&numbers);
}

/* Give the most that the file of an AIJ matrix takes, which is with 64-bit indices. */
static Error matrix_bytes(Mat aij, Int rows, double *bytes) {
  enum { NONZEROS_USED = 2 };
  double info[16] = {0};
  TRY(petsc.MatGetInfo(aij, MAT_GLOBAL_SUM, info));
  *bytes = 16 * info[NONZEROS_USED] + 8.0 * (double)rows;
  return 0;
}

static Error convert_matrices(void *data) {
  Saving *saving = data;
  const Instance *instance = saving->system->instance;
  Basis null_space, near_null_space;
  TRY(basis_of(saving->null_space, &null_space));
  TRY(basis_of(saving->near_null_space, &near_null_space));
  saving->bytes = 8.0 * (double)(instance->identity.rows * (6 + null_space.count + near_null_space.count));
  for (int i = MATRIX; i <= NEARBY && saving->given[i]; i++) {
    double bytes;
    TRY(version_of(saving->given[i], &saving->versions[i]));
    saving->versions[i].entries += saving->system->transposed;
    bool is_new = saving->versions[i].entries != instance->solver->saved[i].entries;
    TRY(any_of(&instance->ranks, &is_new));
    if (!is_new) continue;
    TRY(renew_aij(saving->given[i], saving->system->transposed, true, &saving->aij[i]));
    TRY(matrix_bytes(saving->aij[i], instance->identity.rows, &bytes));
    saving->bytes += bytes;
  }
  return 0;
}

static Error write_files(void *data) {
  Saving *saving = data;
  System *system = saving->system;
  Solver *solver = system->instance->solver;
  for (int i = MATRIX; i <= NEARBY && saving->given[i]; i++) {
    Viewer viewer = NULL;
    double bytes;
    if (saving->aij[i]) {
      TRY(open_file(saving, solver->files[i], &viewer));
      TRY(petsc.MatView(saving->aij[i], viewer));
      TRY(close_file(&viewer));
      TRY(matrix_bytes(saving->aij[i], system->instance->identity.rows, &bytes));
      disk_used += bytes;
      solver->saved[i] = saving->versions[i];
    }
    strcpy(system->files[i], solver->files[i]);
  }
  TRY(save_vector(saving, RHS, system->b, saving->outside));
  if (system->guess) TRY(save_vector(saving, GUESS, system->guess, NULL));
  TRY(save_vector(saving, SOLUTION, system->x, NULL));
  TRY(save_space(saving, NULLSPACE, saving->null_space));
  TRY(save_space(saving, NEAR_NULLSPACE, saving->near_null_space));
  return save_fields(saving);
}

/* The sample is the first calls, and then a few from each power of two on. Return the share of the disk that this
   call may fill, or 0. The first calls leave room for later ones and for other solvers. */
static double share_of_disk(const Instance *instance) {
  long call = instance->solver->calls, power = 8;
  if ((double)instance->identity.rows > GROWTH * (double)instance->solver->saved_rows) return 1;
  if (saving_s > SAVING_GRACE_S + SAVING_SHARE * (now() - began_s)) return 0;
  while (2 * power <= call) power *= 2;
  return call <= FIRST_RUN ? 0.4 : call >= power && call < power + LATER_RUNS ? 0.8 : 0;
}

/* A full disk is found beforehand, because PETSc would fail on the first rank and leave the others waiting. */
static bool has_room(const Saving *saving, double share) {
  char name[FILE_NAME_SIZE];
  if (disk_used + saving->bytes > share * disk_limit) return false;
  const char *why = why_no_room(saving->bytes);
  if (why) report_failed_write(new_file(".petsc", name, sizeof name), why);
  return !why;
}

static Error save(Saving *saving, double share) {
  System *system = saving->system;
  const Ranks *ranks = &system->instance->ranks;
  Solver *solver = system->instance->solver;
  Failure failure;
  TRY(guarded(ranks, NULL, convert_matrices, saving, &failure));
  bool saves = !*failure.why && !ranks->rank && has_room(saving, share);
  TRY(any_of(ranks, &saves));
  if (saves) TRY(guarded(ranks, NULL, write_files, saving, &failure));
  if (saves && *failure.why && !ranks->rank) report_failed_write(saving->path, failure.why);
  if (*failure.why) memset(system->files, 0, sizeof system->files);
  /* One that did not fit is not tried again as a first call. */
  if (system->instance->identity.rows > solver->saved_rows) solver->saved_rows = system->instance->identity.rows;
  TRY(petsc.MatDestroy(&saving->aij[MATRIX]));
  return petsc.MatDestroy(&saving->aij[NEARBY]);
}

Error measure_and_save(System *system) {
  const Ranks *ranks = &system->instance->ranks;
  Saving saving = {.system = system};
  Mat A = NULL, P = NULL;
  Int rows = 0, columns = 0;
  Failure failure;
  bool has_a, has_p;
  TRY(petsc.KSPGetOperators(system->ksp, &A, &P));
  TRY(petsc.MatGetSize(A, &rows, &columns));
  TRY(has_entries(A, &has_a));
  TRY(has_entries(P, &has_p));
  if (!has_a || rows != columns) return 0;
  saving.given[MATRIX] = A;
  saving.given[NEARBY] = P != A && has_p ? P : NULL;
  TRY(petsc.MatGetTransposeNullSpace(A, &saving.outside));
  TRY(petsc.MatGetNullSpace(A, &saving.null_space));
  TRY(petsc.MatGetNearNullSpace(P, &saving.near_null_space));
  TRY(guarded(ranks, NULL, measure_residual, &saving, &failure));
  double share = ranks->rank || system->residual < 0 ? 0 : share_of_disk(system->instance), start = now();
  TRY(max_over(ranks, &share, 1));
  if (share > 0) TRY(save(&saving, share));
  saving_s += now() - start;
  return 0;
}
