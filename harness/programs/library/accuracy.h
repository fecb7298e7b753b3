/* The test that every replaced solve must pass. It uses the program's own operator and tolerances. */
#pragma once

#include "choices.h"

/* The 2-norm of a vector v, and that of Dv, where D divides each row by the largest modulus in that row of A. */
typedef struct {
  double plain, scaled;
} Norms;

typedef struct {
  Norms rhs;
  /* The norms that the residual may have. */
  Norms allowed;
  /* Whether it is the program's `atol` that ends the solve. */
  bool is_absolute;
} Target;

/* Set `scale` to the diagonal of D. */
CHECKED Error find_row_scale(Mat aij, Vec scale);
CHECKED Error norms_of(const Ranks *ranks, Vec v, Vec scale, Norms *norms);
/* `first` has the norms of the initial guess's residual. */
CHECKED Error find_target(KSP ksp, const Choice *choice, Norms rhs, Norms first, Target *target);
/* Return the factor by which a residual must still shrink. The test is passed if that is at least 1. */
double needed_reduction(const Target *target, Norms residual, double solution_norm);
/* Set r to b − Ax. */
CHECKED Error compute_residual(const Ranks *ranks, Mat A, Vec b, Vec x, Vec scale, Vec r, Norms *norms, double *solution_norm);
