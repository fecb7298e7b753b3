/* Solving a program's system with the chosen solver, until the solution passes the tests of accuracy.h or has no hope. */
#pragma once

#include "chosen.h"

/* If there is neither an obstacle nor a failure of the use, the chosen solver's `x` has passed. */
typedef struct {
  Obstacle obstacle;
  Target target;
  Norms residual;
  /* The chosen solver is a factorisation of this very matrix. */
  bool is_factorised;
  /* The estimate of the solution's relative error, and whether rounding keeps that from falling. */
  double error;
  bool is_settled;
  /* The relative residual at which the chosen solver alone would be as accurate. */
  double needed_rtol;
} Attempt;

/* This is collective. */
CHECKED Error make_attempt(Use *use, Attempt *attempt);
