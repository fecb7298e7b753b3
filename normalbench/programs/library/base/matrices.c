#include "matrices.h"

#include <string.h>

typedef struct {
  Int rows, columns;
  Mat **at;
} Blocks;

/* A matrix that is not nested has no blocks. */
static Error blocks_of(Mat A, Blocks *blocks) {
  const char *type;
  *blocks = (Blocks){0};
  TRY(type_of(A, &type));
  return strcmp(type, "nest") ? 0 : petsc.MatNestGetSubMats(A, &blocks->rows, &blocks->columns, &blocks->at);
}

static uint64_t mixed(uint64_t hash, int64_t value) {
  hash = (hash ^ (uint64_t)value) * 0x9e3779b97f4a7c15;
  return hash ^ hash >> 29;
}

static Error add_version(Mat A, Version *version) {
  int64_t id = 0, nonzero_state = 0, state[4] = {0};
  Blocks blocks;
  TRY(petsc.PetscObjectGetId(A, &id));
  TRY(petsc.MatGetNonzeroState(A, &nonzero_state));
  /* MatGetState writes one number or three, by release. */
  TRY(petsc.PetscObjectStateGet ? petsc.PetscObjectStateGet(A, state) : petsc.MatGetState(A, state));
  version->entries = mixed(mixed(version->entries + 1, id), state[0] + state[1]);
  version->pattern = mixed(mixed(version->pattern + 1, id), nonzero_state);
  TRY(blocks_of(A, &blocks));
  for (Int i = 0; i < blocks.rows; i++)
    for (Int j = 0; j < blocks.columns; j++)
      if (blocks.at[i][j]) TRY(add_version(blocks.at[i][j], version));
  return 0;
}

Error version_of(Mat A, Version *version) {
  *version = (Version){0};
  return add_version(A, version);
}

Error has_entries(Mat A, bool *has) {
  const char *type;
  Blocks blocks;
  TRY(type_of(A, &type));
  TRY(blocks_of(A, &blocks));
  *has = strstr(type, "aij") || strstr(type, "dense") || is_one_of(type, " is nest ");
  for (Int i = 0; i < blocks.rows; i++)
    for (Int j = 0; j < blocks.columns && *has; j++)
      if (blocks.at[i][j]) TRY(has_entries(blocks.at[i][j], has));
  return 0;
}

Error copy_null_spaces(Mat from, Mat to) {
  NullSpace space = NULL;
  if (from == to) return 0;
  TRY(petsc.MatGetNullSpace(from, &space));
  TRY(petsc.MatSetNullSpace(to, space));
  TRY(petsc.MatGetTransposeNullSpace(from, &space));
  TRY(petsc.MatSetTransposeNullSpace(to, space));
  TRY(petsc.MatGetNearNullSpace(from, &space));
  return petsc.MatSetNearNullSpace(to, space);
}

Error as_aij(Mat A, Mat *aij) {
  const char *type;
  TRY(type_of(A, &type));
  if (is_one_of(type, " seqaij mpiaij ")) {
    *aij = A;
    return petsc.PetscObjectReference(A);
  }
  TRY(petsc.MatConvert(A, "aij", MAT_INITIAL_MATRIX, aij));
  return copy_null_spaces(A, *aij);
}

Error renew_aij(Mat A, bool transposed, bool has_new_pattern, Mat *aij) {
  Mat plain = NULL;
  TRY(as_aij(A, &plain));
  bool reuses = transposed && *aij && !has_new_pattern && plain == A;
  if (!reuses) TRY(petsc.MatDestroy(aij));
  if (!transposed) {
    *aij = plain;
    return 0;
  }
  TRY(petsc.MatTranspose(plain, reuses ? MAT_REUSE_MATRIX : MAT_INITIAL_MATRIX, aij));
  return petsc.MatDestroy(&plain);
}

/* Before its set-up, a fieldsplit tells the number of its fields only by refusing the next one. */
static Error borrow_splits(PC pc, Fields *fields) {
  TRY(petsc.PetscPushErrorHandler(petsc.PetscReturnErrorHandler, NULL));
  while (fields->count < MAX_FIELDS && !petsc.PCFieldSplitGetISByIndex(pc, fields->count, &fields->sets[fields->count]) &&
         fields->sets[fields->count])
    fields->count++;
  return petsc.PetscPopErrorHandler();
}

static Error borrow_blocks(Mat A, Fields *fields) {
  Blocks blocks;
  TRY(blocks_of(A, &blocks));
  if (!blocks.rows || blocks.rows > MAX_FIELDS) return 0;
  fields->count = blocks.rows;
  return petsc.MatNestGetISs(A, fields->sets, NULL);
}

static Error create_plex_fields(PC pc, Fields *fields) {
  DM dm = NULL;
  IS *sets = NULL;
  Int count = 0;
  const char *type = "";
  TRY(petsc.PCGetDM(pc, &dm));
  if (dm) TRY(type_of(dm, &type));
  if (!strcmp(type, "plex")) TRY(petsc.DMGetNumFields(dm, &count));
  if (count < 2 || count > MAX_FIELDS) return 0;
  TRY(petsc.DMCreateFieldIS(dm, &fields->count, NULL, &sets));
  if (sets) memcpy(fields->sets, sets, (size_t)fields->count * sizeof *sets);
  return petsc_free(sets);
}

Error fields_of(KSP ksp, Fields *fields) {
  PC pc = NULL;
  Mat A = NULL;
  const char *type;
  *fields = (Fields){0};
  TRY(petsc.KSPGetPC(ksp, &pc));
  TRY(petsc.KSPGetOperators(ksp, &A, NULL));
  TRY(type_of(pc, &type));
  if (!strcmp(type, "fieldsplit")) TRY(borrow_splits(pc, fields));
  if (!fields->count) TRY(borrow_blocks(A, fields));
  if (!fields->count) return create_plex_fields(pc, fields);
  if (fields->count == 1) fields->count = 0;
  for (Int i = 0; i < fields->count; i++) TRY(petsc.PetscObjectReference(fields->sets[i]));
  return 0;
}

Error release_fields(Fields *fields) {
  while (fields->count) TRY(petsc.ISDestroy(&fields->sets[--fields->count]));
  return 0;
}
