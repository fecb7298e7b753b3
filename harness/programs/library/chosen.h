/* Solving a program's system with the chosen solver, in a KSP of our own, and testing the result. Nothing of the
   program's is written to. */
#pragma once

#include "accuracy.h"
#include "matrices.h"

typedef struct {
  KSP ksp;
  /* The operator, and the matrix that the preconditioner is built from if that is another. */
  Mat aij, nearby;
  /* `x` is the solution. `r` is a residual, and `rhs` is b without its part outside the range of A. */
  Vec x, r, correction, rhs, scale;
  Version version;
  Int local_rows, matrices;
  bool is_singular;
  /* The residual norm at each iteration, from the initial guess to the solution. One that is not known is −1. */
  double *history;
  Int iterations, history_capacity;
  int reason;
} Chosen;

/* If neither `obstacle` nor `failure` says otherwise, `chosen->x` has passed the test. This is collective. */
CHECKED Error solve_with_choice(Chosen *chosen, Choice *choice, KSP own, bool transposed, const Ranks *ranks,
                                Obstacle *obstacle, Failure *failure);
CHECKED Error release_chosen(Chosen *chosen);
