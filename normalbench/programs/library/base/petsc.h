/* The prototypes of the PETSc functions that this library calls, in whichever PETSc the program has loaded.

   PETSc's own headers cannot be used, because the library is compiled before the program is known. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef void *Object;
typedef struct DM *DM;
typedef struct IS *IS;
typedef struct KSP *KSP;
typedef struct Mat *Mat;
typedef struct NullSpace *NullSpace;
typedef struct Options *Options;
typedef struct PC *PC;
typedef struct Vec *Vec;
typedef struct Viewer *Viewer;

/* PetscInt has 4 or 8 bytes, PetscBool 1 or 4, and an MPI handle 4 or 8. On a little-endian machine, the larger
   type can stand for both, provided that a variable is zero before PETSc writes to it, and is not negative after. */
typedef int64_t Int;
typedef int Bool;
typedef uintptr_t Handle;
typedef int Error;
_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "this library needs a little-endian machine");

#define CHECKED __attribute__((warn_unused_result))
#define TRY(call) \
  do { \
    Error error_ = (call); \
    if (error_) return error_; \
  } while (0)
#define LENGTH(array) (sizeof(array) / sizeof *(array))

enum { ERROR_MEMORY = 55, ERROR_UNSUPPORTED = 56, ERROR_NOT_CONVERGED = 91, ERROR_INITIAL = 0 };
enum { NORM_1 = 0, NORM_2 = 1, NORM_INFINITY = 3, MAT_INITIAL_MATRIX = 0, MAT_REUSE_MATRIX = 1, MAT_FINAL_ASSEMBLY = 0 };
enum { MAT_COPY_VALUES = 1, SAME_NONZERO_PATTERN = 2, MAT_GLOBAL_SUM = 3, MAT_SHIFT_NONE = 0 };
enum { FILE_MODE_WRITE = 1, PETSC_DOUBLE = 1, PETSC_COMPLEX = 2, PC_LEFT = 0, PC_SYMMETRIC = 2 };
enum { KSP_NORM_NONE = 0, KSP_NORM_UNPRECONDITIONED = 2 };
enum { KSP_DIVERGED_ITS = -3, KSP_ITERATING = 0, KSP_CONVERGED_ITS = 4 };

typedef Error ConvergenceTest(KSP, Int, double, int *, void *);
typedef Error ErrorHandler(Handle, int, const char *, const char *, Error, int, const char *, void *);
typedef Error Destructor(void *);

#define REQUIRED_FUNCTIONS(F) \
  F(DMCoarsen, DM, Handle, DM *) \
  F(DMCreateFieldIS, DM, Int *, char ***, IS **) \
  F(DMCreateInterpolation, DM, DM, Mat *, Vec *) \
  F(DMDACreate, Handle, DM *) \
  F(DMDAGetInfo, DM, Int *, Int *, Int *, Int *, Int *, Int *, Int *, Int *, Int *, int *, int *, int *, int *) \
  F(DMDAGetInterpolationType, DM, int *) \
  F(DMDAGetOwnershipRanges, DM, const void **, const void **, const void **) \
  F(DMDASetBoundaryType, DM, int, int, int) \
  F(DMDASetDof, DM, Int) \
  F(DMDASetInterpolationType, DM, int) \
  F(DMDASetNumProcs, DM, Int, Int, Int) \
  F(DMDASetOwnershipRanges, DM, const void *, const void *, const void *) \
  F(DMDASetSizes, DM, Int, Int, Int) \
  F(DMDASetStencilType, DM, int) \
  F(DMDASetStencilWidth, DM, Int) \
  F(DMDestroy, DM *) \
  F(DMGetCoarseDM, DM, DM *) \
  F(DMGetNumFields, DM, Int *) \
  F(DMSetDimension, DM, Int) \
  F(DMSetUp, DM) \
  F(ISDestroy, IS *) \
  F(KSPBuildResidualDefault, KSP, Vec, Vec, Vec *) \
  F(KSPBuildSolutionDefault, KSP, Vec, Vec *) \
  F(KSPCreate, Handle, KSP *) \
  F(KSPDestroy, KSP *) \
  F(KSPGetComputeSingularValues, KSP, Bool *) \
  F(KSPGetConvergedReason, KSP, int *) \
  F(KSPGetConvergedReasonString, KSP, const char **) \
  F(KSPGetConvergenceTest, KSP, ConvergenceTest **, void **, Destructor **) \
  F(KSPGetErrorHistory, KSP, const double **, Int *) \
  F(KSPGetErrorIfNotConverged, KSP, Bool *) \
  F(KSPGetInitialGuessNonzero, KSP, Bool *) \
  F(KSPGetIterationNumber, KSP, Int *) \
  F(KSPGetNormType, KSP, int *) \
  F(KSPGetOperators, KSP, Mat *, Mat *) \
  F(KSPGetOperatorsSet, KSP, Bool *, Bool *) \
  F(KSPGetOptionsPrefix, KSP, const char **) \
  F(KSPGetPC, KSP, PC *) \
  F(KSPGetPCSide, KSP, int *) \
  F(KSPGetResidualHistory, KSP, const double **, Int *) \
  F(KSPGetRhs, KSP, Vec *) \
  F(KSPGetSolution, KSP, Vec *) \
  F(KSPGetTolerances, KSP, double *, double *, double *, Int *) \
  F(KSPMonitor, KSP, Int, double) \
  F(KSPSetErrorIfNotConverged, KSP, Bool) \
  F(KSPSetFromOptions, KSP) \
  F(KSPSetInitialGuessNonzero, KSP, Bool) \
  F(KSPSetOperators, KSP, Mat, Mat) \
  F(KSPSetReusePreconditioner, KSP, Bool) \
  F(KSPSetTolerances, KSP, double, double, double, Int) \
  F(KSPSetType, KSP, const char *) \
  F(KSPSetUp, KSP) \
  F(KSPSetUpOnBlocks, KSP) \
  F(KSPSolve, KSP, Vec, Vec) \
  F(KSPSolveTranspose, KSP, Vec, Vec) \
  F(KSPView, KSP, Viewer) \
  F(MatAssembled, Mat, Bool *) \
  F(MatAssemblyBegin, Mat, int) \
  F(MatAssemblyEnd, Mat, int) \
  F(MatConvert, Mat, const char *, int, Mat *) \
  F(MatCopy, Mat, Mat, int) \
  F(MatDenseGetColumnVec, Mat, Int, Vec *) \
  F(MatDenseGetColumnVecRead, Mat, Int, Vec *) \
  F(MatDenseRestoreColumnVec, Mat, Int, Vec *) \
  F(MatDenseRestoreColumnVecRead, Mat, Int, Vec *) \
  F(MatDestroy, Mat *) \
  F(MatDuplicate, Mat, int, Mat *) \
  F(MatGetBlockSize, Mat, Int *) \
  F(MatGetInfo, Mat, int, double *) \
  F(MatGetLocalSize, Mat, Int *, Int *) \
  F(MatGetNearNullSpace, Mat, NullSpace *) \
  F(MatGetNonzeroState, Mat, int64_t *) \
  F(MatGetNullSpace, Mat, NullSpace *) \
  F(MatGetRowMaxAbs, Mat, Vec, void *) \
  F(MatGetSize, Mat, Int *, Int *) \
  F(MatGetTransposeNullSpace, Mat, NullSpace *) \
  F(MatMult, Mat, Vec, Vec) \
  F(MatMultTranspose, Mat, Vec, Vec) \
  F(MatNestGetISs, Mat, IS *, IS *) \
  F(MatNestGetSubMats, Mat, Int *, Int *, Mat ***) \
  F(MatNullSpaceGetVecs, NullSpace, Bool *, Int *, const Vec **) \
  F(MatNullSpaceRemove, NullSpace, Vec) \
  F(MatSetNearNullSpace, Mat, NullSpace) \
  F(MatSetNullSpace, Mat, NullSpace) \
  F(MatSetTransposeNullSpace, Mat, NullSpace) \
  F(MatTranspose, Mat, int, Mat *) \
  F(MatView, Mat, Viewer) \
  F(PCApply, PC, Vec, Vec) \
  F(PCApplyRichardsonExists, PC, Bool *) \
  F(PCApplyTranspose, PC, Vec, Vec) \
  F(PCFactorGetMatSolverType, PC, const char **) \
  F(PCFactorGetShiftType, PC, int *) \
  F(PCFactorGetUseInPlace, PC, Bool *) \
  F(PCFactorGetZeroPivot, PC, double *) \
  F(PCFieldSplitGetDetectSaddlePoint, PC, Bool *) \
  F(PCFieldSplitGetISByIndex, PC, Int, IS *) \
  F(PCFieldSplitGetSubKSP, PC, Int *, KSP **) \
  F(PCFieldSplitSetIS, PC, const char *, IS) \
  F(PCGetDM, PC, DM *) \
  F(PCGetOperators, PC, Mat *, Mat *) \
  F(PCGetOperatorsSet, PC, Bool *, Bool *) \
  F(PCGetOptionsPrefix, PC, const char **) \
  F(PCGetReusePreconditioner, PC, Bool *) \
  F(PCMGSetInterpolation, PC, Int, Mat) \
  F(PCMGSetLevels, PC, Int, Handle *) \
  F(PCSetOperators, PC, Mat, Mat) \
  F(PCSetReusePreconditioner, PC, Bool) \
  F(PCSetType, PC, const char *) \
  F(PCSetUp, PC) \
  F(PCSetUpOnBlocks, PC) \
  F(PetscCommGetNewTag, Handle, int *) \
  F(PetscContainerCreate, Handle, Object *) \
  F(PetscContainerDestroy, Object *) \
  F(PetscContainerGetPointer, Object, void **) \
  F(PetscContainerSetPointer, Object, void *) \
  F(PetscDataTypeFromString, const char *, int *, Bool *) \
  F(PetscDataTypeToMPIDataType, int, Handle *) \
  F(PetscError, Handle, int, const char *, const char *, Error, int, const char *, ...) \
  F(PetscErrorMessage, Error, const char **, char **) \
  F(PetscHasExternalPackage, const char *, Bool *) \
  F(PetscObjectCompose, Object, const char *, Object) \
  F(PetscObjectGetComm, Object, Handle *) \
  F(PetscObjectGetId, Object, int64_t *) \
  F(PetscObjectGetType, Object, const char **) \
  F(PetscObjectQuery, Object, const char *, Object *) \
  F(PetscObjectReference, Object) \
  F(PetscOptionsCreate, Options *) \
  F(PetscOptionsGetAll, Options, char **) \
  F(PetscOptionsGetInt, Options, const char *, const char *, Int *, Bool *) \
  F(PetscOptionsGetReal, Options, const char *, const char *, double *, Bool *) \
  F(PetscOptionsHasName, Options, const char *, const char *, Bool *) \
  F(PetscOptionsInsertString, Options, const char *) \
  F(PetscOptionsLeftGet, Options, Int *, char ***, char ***) \
  F(PetscOptionsLeftRestore, Options, Int *, char ***, char ***) \
  F(PetscOptionsPop, void) \
  F(PetscOptionsPush, Options) \
  F(PetscPopErrorHandler, void) \
  F(PetscPushErrorHandler, ErrorHandler *, void *) \
  F(PetscReturnErrorHandler, Handle, int, const char *, const char *, Error, int, const char *, void *) \
  F(PetscViewerASCIIOpen, Handle, const char *, Viewer *) \
  F(PetscViewerBinaryOpen, Handle, const char *, int, Viewer *) \
  F(PetscViewerDestroy, Viewer *) \
  F(PetscViewerPopFormat, Viewer) \
  F(PetscViewerPushFormat, Viewer, int) \
  F(VecAXPY, Vec, double, Vec) \
  F(VecAYPX, Vec, double, Vec) \
  F(VecCopy, Vec, Vec) \
  F(VecCreate, Handle, Vec *) \
  F(VecDestroy, Vec *) \
  F(VecDot, Vec, Vec, double *) \
  F(VecDuplicate, Vec, Vec *) \
  F(VecGetArray, Vec, double **) \
  F(VecGetArrayRead, Vec, const double **) \
  F(VecGetLocalSize, Vec, Int *) \
  F(VecGetSize, Vec, Int *) \
  F(VecISSet, Vec, IS, double) \
  F(VecNorm, Vec, int, double *) \
  F(VecRestoreArray, Vec, double **) \
  F(VecRestoreArrayRead, Vec, const double **) \
  F(VecSet, Vec, double) \
  F(VecSetSizes, Vec, Int, Int) \
  F(VecSetType, Vec, const char *) \
  F(VecView, Vec, Viewer)

/* Some releases or builds of PETSc lack these, and they are then NULL. */
#define OPTIONAL_FUNCTIONS(F) \
  F(HYPRE_ClearAllErrors, void) \
  F(KSPGetConvergedNegativeCurvature, KSP, Bool *) \
  F(KSPGetDiagonalScale, KSP, Bool *) \
  F(MatGetState, Mat, int64_t *) \
  F(PetscContainerSetCtxDestroy, Object, Destructor *) \
  F(PetscContainerSetUserDestroy, Object, Destructor *) \
  F(PetscObjectGetOptions, Object, Options *) \
  F(PetscObjectStateGet, Object, int64_t *)

/* These are PETSc's own functions, and never our wrappers of them. */
extern struct Petsc {
#define DECLARE(name, ...) CHECKED Error (*name)(__VA_ARGS__);
  REQUIRED_FUNCTIONS(DECLARE)
  OPTIONAL_FUNCTIONS(DECLARE)
#undef DECLARE
} petsc;

/* Fill `petsc` on the first call. Return the name of a required function that is missing, or NULL. */
const char *load_petsc(void);
bool is_petsc_loaded(void);
/* Say whether this is the path of PETSc's or SLEPc's library. */
bool is_petsc_or_slepc(const char *path);
bool is_slepc(const char *path);
/* Return a symbol of PETSc, of SLEPc or of a library that they use, or NULL. */
void *petsc_symbol(const char *name);
/* Return the address of one of PETSc's variables, and its size in bytes. */
void *petsc_variable(const char *name);
size_t petsc_variable_size(const char *name);
CHECKED Error petsc_free(void *memory);

/* An object whose type has not been set has the type "". */
CHECKED Error type_of(Object object, const char **type);
/* Say whether `word` is in the list, which has a space before and after each word. */
bool is_one_of(const char *word, const char *list);

/* Data that lives as long as a PETSc object does. It begins with this, which may release what the rest holds. */
typedef struct Attachment {
  Error (*release)(struct Attachment *);
} Attachment;

/* Give the object's attachment of this name, or NULL. */
CHECKED Error find_attachment(Object object, const char *name, Attachment **attachment);
/* The same, but attach `size` zero bytes if there is none. This is collective. */
CHECKED Error attach(Object object, const char *name, size_t size, Attachment **attachment);

double now(void);
/* Extend a hash, which begins as 0, by a text. */
uint64_t hash_text(uint64_t hash, const char *text);
