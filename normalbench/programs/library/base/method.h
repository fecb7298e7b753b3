/* The Krylov method of a program's KSP: its convergence test, and standing in for it during one solve.

   PETSc has no public way to do that. KSPSetType destroys the old method's settings, and KSPSetPC makes a DM
   assemble again. So we write to three members of the KSP: one entry of its table of functions, and the two
   that tell how a solve ended. Their offsets differ between builds, and are measured in the running PETSc. */
#pragma once

#include "ranks.h"

typedef Error Solve(KSP);

CHECKED Error is_applied_once(KSP ksp, bool *once);
/* Measure the offsets, unless all ranks have. This is collective. */
CHECKED Error inspect_petsc(const Ranks *ranks);
/* The rest may be called only if this is true. */
bool can_stand_in(void);

Solve **method_of(KSP ksp);
void set_reason(KSP ksp, int reason);
void set_iterations(KSP ksp, Int iterations);

/* What the KSP's convergence test is. */
typedef struct {
  bool is_default;
  /* The tolerance refers to the first residual in place of b, or to the smaller of the two. */
  bool is_relative_to_guess, is_relative_to_least;
  bool accepts_limit;  // -ksp_converged_maxits
} Test;

CHECKED Error test_of(KSP ksp, Test *test);
/* Make the KSP's test, which must be the default one, refer to what this one does. */
CHECKED Error set_reference(KSP ksp, const Test *test);
