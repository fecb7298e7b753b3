/* The calls by which a program shows that it uses more of its solver than the solution. */
#include "../choice/deferral.h"
#include "../choice/obstacles.h"
#include "../state/process.h"

#define WRAP(name, parameters, arguments, first) \
  EXPORTED Error name parameters { \
    if (object && is_active()) TRY(NESTED(first)); \
    return WRAPPED(name) arguments; \
  }

/* These settings have no getters. */
WRAP(KSPCGSetRadius, (KSP object, double radius), (object, radius), mark_object(object, TRUST_REGION))
WRAP(KSPCGSetObjectiveTarget, (KSP object, double target), (object, target), mark_object(object, TRUST_REGION))
WRAP(KSPMINRESSetRadius, (KSP object, double radius), (object, radius), mark_object(object, TRUST_REGION))
WRAP(KSPSetComputeRitz, (KSP object, unsigned char computes), (object, computes), computes ? mark_object(object, ESTIMATES_SPECTRUM) : 0)
WRAP(KSPSetUseExplicitTranspose, (KSP object, unsigned char uses), (object, uses), uses ? mark_object(object, EXPLICIT_TRANSPOSE) : 0)
WRAP(PCShellSetPreSolve, (PC object, void *function), (object, function), mark_object(object, SPECIAL_PRECONDITIONER))
WRAP(PCShellSetPostSolve, (PC object, void *function), (object, function), mark_object(object, SPECIAL_PRECONDITIONER))

/* The program can keep this matrix, and read it after any later solve. */
static Error hand_out_factors(PC pc) {
  TRY(mark_object(pc, READS_FACTORS));
  return catch_up_to_answer(pc, "PCFactorGetMatrix");
}

WRAP(PCFactorGetMatrix, (PC object, Mat *factors), (object, factors), hand_out_factors(object))
WRAP(PCView, (PC object, Viewer viewer), (object, viewer), catch_up_to_answer(object, "PCView"))

/* This option has no getter either. It is looked for at once, since a program may delete it after use. */
static Error note_radius(KSP ksp) {
  Options options = NULL;
  const char *prefix = NULL, *method;
  Bool has = 0;
  TRY(type_of(ksp, &method));
  if (!is_one_of(method, " minres ")) return 0;
  if (petsc.PetscObjectGetOptions) TRY(petsc.PetscObjectGetOptions(ksp, &options));
  TRY(petsc.KSPGetOptionsPrefix(ksp, &prefix));
  TRY(petsc.PetscOptionsHasName(options, prefix, "-ksp_minres_radius", &has));
  return has ? mark_object(ksp, TRUST_REGION) : 0;
}

EXPORTED Error KSPSetFromOptions(KSP ksp) {
  TRY(WRAPPED(KSPSetFromOptions)(ksp));
  return is_active() ? note_radius(ksp) : 0;
}
