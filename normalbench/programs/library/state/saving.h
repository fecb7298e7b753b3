/* Saving a sample of a program's linear systems, in PETSc's binary format. */
#pragma once

#include "solvers.h"

enum { MATRIX, NEARBY, RHS, GUESS, SOLUTION, NULLSPACE, NEAR_NULLSPACE, FIELDS, ROLE_COUNT };
extern const char *const ROLES[ROLE_COUNT];

/* A system that has been solved. `guess` is NULL if it was zero. */
typedef struct {
  KSP ksp;
  Instance *instance;
  Vec b, guess, x;
  bool transposed;  // Then the transposes of the matrices are saved.
  /* The relative residual, or −1 if it is not known, and the file of each role that was saved. */
  double residual;
  char files[ROLE_COUNT][FILE_NAME_SIZE];
} System;

/* With a limit of 0 bytes, nothing is saved. */
void limit_saving(double bytes);
bool is_saving(void);
/* Compute the residual, and save the system if it is in the sample and fits. This is collective. */
CHECKED Error measure_and_save(System *system);
