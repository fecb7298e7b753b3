/* The chosen solver, in a KSP of our own that reads none of the program's options. Nothing of the program's is written to. */
#pragma once

#include "../base/matrices.h"
#include "accuracy.h"
#include "choices.h"

typedef struct {
  KSP ksp;
  /* The operator, and the matrix that the preconditioner is built from if that is another. */
  Mat aij, nearby;
  /* `x` is the solution, `r` a residual, and `scale` the diagonal that accuracy.h calls D. */
  Vec x, r, work, scale;
  /* Roughly A⁻¹ times a vector of ones, if it has been computed for this matrix. */
  Vec weights;
  Version version;
  Int local_rows, matrices;
  bool has_new_pattern, is_set_up;
  /* What the entries of the matrix showed when it was last inspected. */
  Obstacle obstacle;
} Chosen;

/* One use of the chosen solver, on the system that the program has posed. */
typedef struct {
  Chosen *chosen;
  Choice *choice;
  const Ranks *ranks;
  Posed posed;
  Failure failure;
} Use;

/* These are collective. Each does nothing if the use has failed already, and describes its own failure there. */
CHECKED Error take_matrix(Use *use, bool *has_changed);
CHECKED Error set_up_chosen(Use *use);
/* Solve Ax = b to this relative tolerance. */
CHECKED Error solve_chosen(Use *use, Vec b, Vec x, double rtol, bool *has_diverged);
/* Release a solver that has failed, and give up what PETSc cannot destroy. */
CHECKED Error discard_chosen(Use *use);

CHECKED Error release_chosen(Chosen *chosen);
