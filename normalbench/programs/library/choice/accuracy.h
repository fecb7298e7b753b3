/* The tests that a chosen solver's solution must pass. They use the program's own operator, as it is at that moment. */
#pragma once

#include "../base/ranks.h"

/* The system that the program's Krylov method is about to solve. `guess` is NULL if it starts from zero. */
typedef struct {
  KSP ksp;
  Mat A;
  Vec b, guess;
  bool transposed, is_direct;
} Posed;

/* `plain` is ‖r‖₂, and `scaled` is ‖Dr‖∞, where D divides each row by the largest modulus in that row of A.
   `solution` is ‖x‖∞. */
typedef struct {
  double plain, scaled, solution;
} Norms;

typedef struct {
  Norms rhs;
  /* The backward error ‖Dr‖∞ / (‖x‖∞ + ‖Db‖∞) that rounding explains. */
  double rounding;
  /* The estimated error that the solution may have, relative to its norm. */
  double error;
  /* The rest is for an iterative solver, whose preconditioner is P. These are the norms that r and P⁻¹r may have. */
  double plain, preconditioned;
  /* The norm to which its `rtol` refers, as a share of b's. */
  double reference;
} Target;

CHECKED Error pose(KSP ksp, bool transposed, Posed *posed);
/* Set `scale` to the diagonal of D. */
CHECKED Error find_row_scale(Mat aij, Vec scale);
/* Set r to b − Ax. An x that is NULL stands for zero. */
CHECKED Error compute_residual(const Ranks *ranks, const Posed *posed, Vec x, Vec scale, Vec r, Norms *norms);
/* Give ‖P⁻¹r‖₂. This runs the program's preconditioner, and so must not be part of a guarded step. */
CHECKED Error preconditioned_norm(const Posed *posed, Vec r, Vec work, double *norm);

/* Complete a target that has its `rhs`. `r` is the residual of the program's guess. `tuned_rtol` may be 0 for none. */
CHECKED Error find_target(const Posed *posed, double tuned_rtol, Vec r, Norms first, Vec work, Target *target);
bool is_rounding(const Target *target, Norms residual);
/* Return the factor by which a residual must still shrink, apart from P. The test is passed if that is at least 1. */
double needed_reduction(const Target *target, Norms residual);
