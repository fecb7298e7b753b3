/* The reasons to leave a solve to the program's own solver. Most say that the program depends on more of that solver
   than the solution of Ax = b. */
#pragma once

#include "../base/petsc.h"

/* Each text follows the word "because". Where ranks differ, the later obstacle is reported. */
#define OBSTACLES(F) \
  F(NO_OBSTACLE, "") \
  F(GAVE_UP, "the chosen solver had failed three times") \
  F(FOR_ONE_RANK, "the chosen solver has no form for several ranks. Tune the program under mpiexec") \
  F(UNTRIED_LIMIT, "the program's own solver had to show that it converges well within its limit on iterations") \
  F(UNUSABLE_RHS, "the right-hand side was zero, not finite, or too large or small for its norm to be computed") \
  F(UNDECLARED_NULL_SPACE, "the matrix is singular and has no null space attached, so the solution depends on the solver") \
  F(NULL_SPACE_ON_THE_RIGHT, "the matrix is singular and preconditioned on the right, so the solution depends on the solver") \
  F(SINGULAR_TRANSPOSE, "the program solves with the transpose of a singular matrix") \
  F(EXPLICIT_TRANSPOSE, "the program has PETSc exchange its matrix for the transpose") \
  F(OLD_FACTORS, "the program applies a factorisation that it may keep from an earlier matrix") \
  F(INEXACT_FACTORS, "the program applies a preconditioner once, and that is not known to be an exact factorisation of its matrix") \
  F(EXACT_PRECONDITIONER, "the program's Krylov method has an exact factorisation, so a guess would save nothing") \
  F(SPECIAL_PRECONDITIONER, "the program's preconditioner is not known to work from any guess") \
  F(FIXED_ITERATIONS, "the program's solver stops after a fixed number of iterations") \
  F(OWN_TEST, "the program has its own convergence test") \
  F(READS_HISTORY, "the program keeps its solver's history of residuals or errors") \
  F(ESTIMATES_SPECTRUM, "the program takes eigenvalues or singular values from its solver") \
  F(READS_FACTORS, "the program holds its solver's factor matrix, as for an inertia") \
  F(SPECIAL_METHOD, "the program's Krylov method is not known to solve Ax = b from any guess, and to do no more") \
  F(TRUST_REGION, "the program's solver keeps to a trust region, or looks for negative curvature") \
  F(SCALED_SYSTEM, "the program has PETSc scale its matrix") \
  F(NOT_SQUARE, "the matrix is not square") \
  F(MATRIX_FREE, "the operator is matrix-free") \
  F(UNKNOWN_LAYOUT, "the KSP of this PETSc has a layout that normalbench does not know")

typedef enum {
#define NAME(name, text) name,
  OBSTACLES(NAME) OBSTACLE_COUNT
#undef NAME
} Obstacle;

const char *obstacle_text(Obstacle obstacle);

/* Note what the program has asked of a KSP or a PC, where PETSc has no getter for it. This is not collective. */
CHECKED Error mark_object(Object object, Obstacle obstacle);
/* Give the obstacle that this rank sees in the KSP's settings. */
CHECKED Error find_obstacle(KSP ksp, bool transposed, Obstacle *obstacle);
/* Raise `obstacle` to any that keeps this PC's factorisation from being put off. */
CHECKED Error check_factors(PC pc, Obstacle *obstacle);
