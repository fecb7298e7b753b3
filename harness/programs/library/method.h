/* Standing in for the Krylov method of a program's KSP during one solve.

   PETSc has no public way to do that. KSPSetType destroys the old method's settings, and KSPSetPC makes a DM
   assemble again. So we write to six members of the KSP: three entries of its table of functions, and the three
   that tell how a solve ended. Their offsets differ between builds, and are measured in the running PETSc. */
#pragma once

#include "ranks.h"

typedef Error Solve(KSP);
typedef Error BuildSolution(KSP, Vec, Vec *);
typedef Error BuildResidual(KSP, Vec, Vec, Vec *);

/* This is the start of PETSc's struct _KSPOps. */
typedef struct {
  BuildSolution *build_solution;
  BuildResidual *build_residual;
  Solve *solve;
} Method;

/* Measure the offsets, unless all ranks have. This is collective. */
CHECKED Error inspect_petsc(const Ranks *ranks);
/* The rest may be called only if this is true. */
bool can_stand_in(void);

Method *method_of(KSP ksp);
void set_reason(KSP ksp, int reason);
void set_iterations(KSP ksp, Int iterations);
void set_residual_norm(KSP ksp, double norm);

/* What the KSP's convergence test is. */
typedef struct {
  bool is_default;
  bool is_relative_to_guess;  // The tolerance refers to the first residual, and not only to b.
  bool accepts_limit;         // -ksp_converged_maxits
} Test;

CHECKED Error test_of(KSP ksp, Test *test);
