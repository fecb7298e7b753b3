/* The calls by which a program shows that it uses more of its solver than the solution. */
#include "deferral.h"
#include "obstacles.h"
#include "process.h"

#define WRAP(name, parameters, arguments, first) \
  EXPORTED Error name parameters { \
    if (object && is_active()) TRY(NESTED(first)); \
    return WRAPPED(name) arguments; \
  }

/* These settings have no getters. */
WRAP(KSPCGSetObjectiveTarget, (KSP object, double target), (object, target), mark_object(object, TRUST_REGION))
WRAP(KSPMINRESSetRadius, (KSP object, double radius), (object, radius), mark_object(object, TRUST_REGION))
WRAP(KSPSetComputeRitz, (KSP object, unsigned char computes), (object, computes), computes ? mark_object(object, ESTIMATES_SPECTRUM) : 0)
WRAP(KSPSetUseExplicitTranspose, (KSP object, unsigned char uses), (object, uses), uses ? mark_object(object, EXPLICIT_TRANSPOSE) : 0)
WRAP(PCShellSetPreSolve, (PC object, void *function), (object, function), mark_object(object, TRANSFORMS_SYSTEM))
WRAP(PCShellSetPostSolve, (PC object, void *function), (object, function), mark_object(object, TRANSFORMS_SYSTEM))

/* The program can keep this matrix, and read it after any later solve. */
static Error hand_out_factors(PC pc) {
  TRY(mark_object(pc, READS_FACTORS));
  return catch_up_to_answer(pc, "PCFactorGetMatrix");
}

WRAP(PCFactorGetMatrix, (PC object, Mat *factors), (object, factors), hand_out_factors(object))

/* Only a preconditioner that is set up can answer these. */
#define QUESTION(name, parameters, arguments) WRAP(name, parameters, arguments, catch_up_to_answer(object, #name))
#define WITH_1(name) QUESTION(name, (PC object, void *a), (object, a))
#define WITH_2(name) QUESTION(name, (PC object, void *a, void *b), (object, a, b))
#define WITH_3(name) QUESTION(name, (PC object, void *a, void *b, void *c), (object, a, b, c))
#define OF_A_LEVEL(name) QUESTION(name, (PC object, Int level, void *a), (object, level, a))

WITH_1(PCView)
WITH_3(PCASMGetLocalSubdomains)
WITH_2(PCASMGetLocalSubmatrices)
WITH_3(PCASMGetSubKSP)
WITH_3(PCBJacobiGetSubKSP)
WITH_3(PCGASMGetSubKSP)
WITH_2(PCFieldSplitGetSubKSP)
WITH_2(PCFieldSplitSchurGetSubKSP)
WITH_1(PCFieldSplitSchurGetS)
QUESTION(PCFieldSplitGetSchurBlocks, (PC object, Mat *a, Mat *b, Mat *c, Mat *d), (object, a, b, c, d))
WITH_2(PCGetCoarseOperators)
WITH_2(PCGetInterpolations)
WITH_2(PCJacobiGetDiagonal)
WITH_1(PCMGGetCoarseSolve)
WITH_2(PCMGGetGridComplexity)
WITH_1(PCMGGetLevels)
OF_A_LEVEL(PCMGGetInterpolation)
OF_A_LEVEL(PCMGGetRestriction)
OF_A_LEVEL(PCMGGetSmoother)
OF_A_LEVEL(PCMGGetSmootherDown)
OF_A_LEVEL(PCMGGetSmootherUp)
WITH_1(PCTelescopeGetKSP)
