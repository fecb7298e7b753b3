/* Calling whichever PETSc a program has loaded, with no header of PETSc's.

   Objects are opaque pointers. Integers, enumerations and truth values are passed as `long` and returned into a
   zeroed `long`, which suits both sizes of PetscInt on a little-endian machine. Reals must be doubles. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <execinfo.h>
#include <link.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

typedef void *Object;
typedef int (*Function)();

enum { NORM_2 = 1, MAT_INITIAL_MATRIX = 0, MAT_GLOBAL_SUM = 3, FILE_MODE_WRITE = 1, UNSUPPORTED = 56 };
enum { PETSC_DOUBLE = 1, PETSC_COMPLEX = 2 };

/* PETSc's own function of this name, and never our wrapper of it. */
#define PETSC(name, ...) ({ static Function own_; if (!own_) own_ = function(#name); own_(__VA_ARGS__); })
#define INTEGER(name, object) ({ long value = 0; PETSC(name, object, &value); value; })
#define OBJECT(name, object) ({ Object value = NULL; PETSC(name, object, &value); value; })
#define TEXT(name, object) ({ const char *value = NULL; PETSC(name, object, &value); value ? value : ""; })

static int is_petsc(const char *path) {
  const char *name = strrchr(path, '/');
  return name && (strstr(name, "libpetsc") || strstr(name, "libcraypetsc"));
}

static int note_if_petsc(struct dl_phdr_info *library, size_t size, void *path) {
  if (!is_petsc(library->dlpi_name)) return 0;
  *(const char **)path = library->dlpi_name;
  return 1;
}

/* Python loads PETSc late and privately, so RTLD_NEXT alone would not find it. */
static void *petsc_library(void) {
  static void *library;
  const char *path = NULL;
  if (!library && dl_iterate_phdr(note_if_petsc, &path)) library = dlopen(path, RTLD_LAZY | RTLD_NOLOAD);
  return library;
}

static void *symbol(const char *name) {
  void *found = petsc_library() ? dlsym(petsc_library(), name) : NULL;
  return found ? found : dlsym(RTLD_NEXT, name);
}

static int unsupported() { return UNSUPPORTED; }

static Function function(const char *name) { return symbol(name) ? (Function)symbol(name) : unsupported; }

static void petsc_free(void *memory) { (*(Function *)symbol("PetscTrFree"))(memory, 0L, "", ""); }

static double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + 1e-9 * time.tv_nsec;
}

/* A PETSc without MPI has neither function, and one rank. */
static long rank_of(Object object) { return INTEGER(MPI_Comm_rank, OBJECT(PetscObjectGetComm, object)); }

static long ranks_of(Object object) { return INTEGER(MPI_Comm_size, OBJECT(PetscObjectGetComm, object)) ?: 1; }

static double norm(Object vector) {
  double value = 0;
  PETSC(VecNorm, vector, (long)NORM_2, &value);
  return value;
}

static Object copy_of(Object vector) {
  Object copy = OBJECT(VecDuplicate, vector);
  PETSC(VecCopy, vector, copy);
  return copy;
}

/* Return ‖b − Ax‖₂ / ‖b‖₂, without the part of b that PETSc removes, or −1 if b is zero. */
static double relative_residual(Object A, Object b, Object x) {
  Object r = OBJECT(VecDuplicate, b), outside = OBJECT(MatGetTransposeNullSpace, A);
  PETSC(MatMult, A, x, r);
  PETSC(VecAXPY, r, -1.0, b);
  if (outside) PETSC(MatNullSpaceRemove, outside, r);
  double residual = norm(r), size = norm(b);
  PETSC(VecDestroy, &r);
  return size ? residual / size : -1;
}

static int is_aij(Object A) {
  const char *type = TEXT(MatGetType, A);
  return !strcmp(type, "seqaij") || !strcmp(type, "mpiaij");
}

static int has_entries(Object A) {
  const char *type = TEXT(MatGetType, A);
  if (!strcmp(type, "nest")) {
    long rows = 0, columns = 0;
    Object **blocks = NULL;
    PETSC(MatNestGetSubMats, A, &rows, &columns, &blocks);
    for (long i = 0; i < rows; i++)
      for (long j = 0; j < columns; j++)
        if (blocks[i][j] && !has_entries(blocks[i][j])) return 0;
    return 1;
  }
  return strstr(type, "aij") || strstr(type, "dense") || !strcmp(type, "is");
}

/* Return a new reference to A in the AIJ format, with its null spaces, or NULL if PETSc cannot convert it. */
static Object as_aij(Object A) {
  Object copy = NULL;
  if (is_aij(A)) return PETSC(PetscObjectReference, A), A;
  PETSC(PetscPushErrorHandler, symbol("PetscReturnErrorHandler"), NULL);
  int error = PETSC(MatConvert, A, "aij", (long)MAT_INITIAL_MATRIX, &copy);
  PETSC(PetscPopErrorHandler);
  if (error) return NULL;
  PETSC(MatSetNullSpace, copy, OBJECT(MatGetNullSpace, A));
  PETSC(MatSetTransposeNullSpace, copy, OBJECT(MatGetTransposeNullSpace, A));
  PETSC(MatSetNearNullSpace, copy, OBJECT(MatGetNearNullSpace, A));
  return copy;
}

enum { MAX_FIELDS = 32 };

/* Fill `sets` with new references to the fields' index sets, and return their number, or 0 if there is one field.

   They are those of the KSP's fieldsplit, of a nested matrix, or of a DMPlex. */
static long fields_of(Object ksp, Object A, Object sets[]) {
  Object pc = OBJECT(KSPGetPC, ksp), dm = OBJECT(PCGetDM, pc), *made = NULL;
  long count = 0;
  PETSC(PetscPushErrorHandler, symbol("PetscReturnErrorHandler"), NULL);
  if (!strcmp(TEXT(PCGetType, pc), "fieldsplit"))
    while (count < MAX_FIELDS && !PETSC(PCFieldSplitGetISByIndex, pc, count, &sets[count]) && sets[count]) count++;
  if (!count && !strcmp(TEXT(MatGetType, A), "nest")) {
    PETSC(MatNestGetSize, A, &count, NULL);
    if (count > MAX_FIELDS || PETSC(MatNestGetISs, A, sets, NULL)) count = 0;
  }
  for (long i = 0; i < count && count > 1; i++) PETSC(PetscObjectReference, sets[i]);
  if (!count && dm && !strcmp(TEXT(DMGetType, dm), "plex") && INTEGER(DMGetNumFields, dm) > 1 &&
      INTEGER(DMGetNumFields, dm) <= MAX_FIELDS && !PETSC(DMCreateFieldIS, dm, &count, NULL, &made))
    memcpy(sets, made, count * sizeof(Object));
  if (made) petsc_free(made);
  PETSC(PetscPopErrorHandler);
  return count > 1 ? count : 0;
}

/* A matrix's identity and state, which change whenever its entries may have. */
typedef struct { long id, state; } Version;

static Version version_of(Object A) {
  Version version = {INTEGER(PetscObjectGetId, A), 0};
  long whole[8] = {0};
  if (!PETSC(PetscObjectStateGet, A, &version.state)) return version;
  PETSC(MatGetState, A, whole);
  return (Version){version.id, whole[0] + whole[1]};
}

static int same(Version first, Version second) { return first.id == second.id && first.state == second.state; }

/* Return why this PETSc's numbers are not real doubles, or NULL if they are. */
static const char *other_scalars(void) {
  long type = 0, found = 0;
  PETSC(PetscDataTypeFromString, "scalar", &type, &found);
  return type == PETSC_DOUBLE ? NULL : type == PETSC_COMPLEX ? "complex" : "precision";
}
