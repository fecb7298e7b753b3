/* Replacing one solve, inside PETSc's own KSPSolve on the program's own KSP.

   PETSc assembles, forms the guess, calls the program's callbacks and views, and answers its questions, as it always
   does. Only two things change. The set-up of the preconditioner is put off, and the Krylov method is not run if the
   chosen solver has passed the test. Otherwise the set-up is made up for, and KSPSolve simply goes on. */
#pragma once

#include "method.h"
#include "solvers.h"

typedef enum { OWN, LEFT_ALONE, FELL_BACK, REPLACED } Outcome;

/* The stages of KSPSolve, in their order. */
typedef enum { BEGUN, SETTING_UP, SET_UP, DECIDED } Stage;

typedef struct {
  KSP ksp;
  PC pc;
  Instance *instance;
  Stage stage;
  Outcome outcome;
  Obstacle obstacle;
  bool transposed, defers;
  Int columns;
  double seconds;
  Solve *own_method;
} Call;

/* Run PETSc's KSPSolve or its transpose on the call's KSP, and fill the rest of `call`. */
CHECKED Error solve_or_replace(Call *call, Vec b, Vec x);
/* Give the call the obstacle that any rank sees to its choice. This is collective. */
CHECKED Error agree_on_obstacle(Call *call);

/* The wrappers call these where that KSPSolve itself calls PCSetUp, PCSetUpOnBlocks, PCPreSolve and PCPostSolve.
   They say whether the call is to be skipped. */
CHECKED Error before_set_up(PC pc, bool is_on_blocks, bool *skips);
CHECKED Error before_pre_solve(KSP ksp, bool *skips);
bool skips_post_solve(KSP ksp);

/* Raise the error that the program has asked for with KSPSetErrorIfNotConverged, if PETSc has left it out. */
CHECKED Error raise_if_not_converged(KSP ksp);
