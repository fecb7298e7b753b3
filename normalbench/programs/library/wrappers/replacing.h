/* Using a chosen solver in one solve, inside PETSc's own KSPSolve on the program's own KSP.

   PETSc assembles, forms the guess, calls the program's callbacks and views, and answers its questions, as it always
   does. We act where it calls the Krylov method. An iterative method then runs from the chosen solver's solution. A
   plain factorisation is put off, and is not made if that solution is as good. */
#pragma once

#include "../base/method.h"
#include "../state/solvers.h"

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
  double seconds, needed_rtol;
  Solve *own_method;
} Call;

/* Run PETSc's KSPSolve or its transpose on the call's KSP, and fill the rest of `call`. */
CHECKED Error solve_or_replace(Call *call, Vec b, Vec x);
/* Give the call the obstacle that any rank sees to its choice. This is collective. */
CHECKED Error agree_on_obstacle(Call *call);

/* The wrappers call this where that KSPSolve itself calls PCSetUp and PCSetUpOnBlocks. It says whether the call is to
   be skipped. */
CHECKED Error before_set_up(PC pc, bool is_on_blocks, bool *skips);

/* Raise the error that the program has asked for with KSPSetErrorIfNotConverged, if PETSc has left it out. */
CHECKED Error raise_if_not_converged(KSP ksp);
