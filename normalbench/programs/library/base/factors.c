#include "factors.h"

#include <float.h>
#include <string.h>

/* Other packages' Cholesky fails on an indefinite matrix, and a program may be waiting for that. */
static const char LU_PACKAGES[] = " petsc mumps superlu superlu_dist umfpack klu ", CHOLESKY_PACKAGES[] = " petsc mumps ";
/* A factorisation reads the options that begin like these. */
static const char *const READ[] = {"pc_factor_", "pc_precision", "mat_mumps_", "mat_superlu_", "mat_umfpack_", "mat_klu_"};
/* Those of them that set only its ordering or its memory, or that a getter shows. */
static const char HARMLESS[] =
    " pc_factor_mat_solver_type pc_factor_mat_ordering_type pc_factor_fill pc_factor_reuse_fill pc_factor_reuse_ordering"
    " pc_factor_shift_type mat_mumps_icntl_7 mat_mumps_icntl_14 mat_mumps_icntl_23 mat_mumps_icntl_28"
    " mat_mumps_icntl_29 mat_superlu_dist_colperm mat_superlu_colperm"
    " pc_factor_mat_mumps_icntl_14 ";  // Firedrake gives this one by default.
static const double DEFAULT_ZERO_PIVOT = 100 * DBL_EPSILON;

Error is_factorisation(PC pc, bool *is) {
  Mat A = NULL, P = NULL;
  const char *type;
  TRY(type_of(pc, &type));
  TRY(petsc.PCGetOperators(pc, &A, &P));
  *is = A == P && is_one_of(type, " lu cholesky ");
  return 0;
}

bool is_read_by_factors(const char *option) {
  for (size_t i = 0; i < LENGTH(READ); i++)
    if (!strncasecmp(option, READ[i], strlen(READ[i]))) return true;
  return false;
}

static bool may_change_the_result(const char *option) { return is_read_by_factors(option) && !is_one_of(option, HARMLESS); }

static Error has_unknown_option(PC pc, bool *has) {
  Options options = NULL;
  const char *prefix = NULL;
  char *all = NULL;
  *has = false;
  if (petsc.PetscObjectGetOptions) TRY(petsc.PetscObjectGetOptions(pc, &options));
  TRY(petsc.PCGetOptionsPrefix(pc, &prefix));
  TRY(petsc.PetscOptionsGetAll(options, &all));
  size_t length = prefix ? strlen(prefix) : 0;
  for (char *rest = all, *word; !*has && (word = strsep(&rest, " "));)
    *has = *word == '-' && !(length && strncasecmp(word + 1, prefix, length)) && may_change_the_result(word + 1 + length);
  return petsc_free(all);
}

Error is_plain_factorisation(PC pc, bool *is_plain) {
  const char *type, *package = NULL;
  Bool is_in_place = 0;
  int shift = 0;
  double zero_pivot = 0;
  bool has_unknown;
  TRY(is_factorisation(pc, is_plain));
  if (!*is_plain) return 0;
  TRY(type_of(pc, &type));
  TRY(petsc.PCFactorGetMatSolverType(pc, &package));
  TRY(petsc.PCFactorGetUseInPlace(pc, &is_in_place));
  TRY(petsc.PCFactorGetShiftType(pc, &shift));
  TRY(petsc.PCFactorGetZeroPivot(pc, &zero_pivot));
  TRY(has_unknown_option(pc, &has_unknown));
  bool is_known = !package || is_one_of(package, strcmp(type, "lu") ? CHOLESKY_PACKAGES : LU_PACKAGES);
  *is_plain = is_known && !is_in_place && shift == MAT_SHIFT_NONE && zero_pivot <= DEFAULT_ZERO_PIVOT && !has_unknown;
  return 0;
}
