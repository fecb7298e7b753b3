#include "guess.h"

#include <stdio.h>

typedef struct {
  double rtol, atol, divergence;
  Int limit;
  Bool has_guess, raises;
  Test test;
} Settings;

static Error get_settings(KSP ksp, Settings *settings) {
  *settings = (Settings){0};
  TRY(petsc.KSPGetTolerances(ksp, &settings->rtol, &settings->atol, &settings->divergence, &settings->limit));
  TRY(petsc.KSPGetInitialGuessNonzero(ksp, &settings->has_guess));
  TRY(petsc.KSPGetErrorIfNotConverged(ksp, &settings->raises));
  return test_of(ksp, &settings->test);
}

static Error set_settings(KSP ksp, const Settings *settings) {
  TRY(petsc.KSPSetTolerances(ksp, settings->rtol, settings->atol, settings->divergence, settings->limit));
  TRY(petsc.KSPSetInitialGuessNonzero(ksp, settings->has_guess));
  TRY(petsc.KSPSetErrorIfNotConverged(ksp, settings->raises));
  return set_reference(ksp, &settings->test);
}

/* A test that refers to the first residual would now refer to that of our guess. So it is made to refer to b, with
   the same threshold or a lower one. */
Error solve_from_guess(Use *use, const Attempt *attempt, Solve *method) {
  KSP ksp = use->posed.ksp;
  Vec x = NULL, own_guess = use->chosen->work;
  Settings own;
  int reason = 0;
  const char *name = "";
  TRY(get_settings(ksp, &own));
  Settings ours = {own.rtol * attempt->target.reference, own.atol, own.divergence, own.limit, .has_guess = true};
  TRY(petsc.KSPGetSolution(ksp, &x));
  TRY(petsc.VecCopy(x, own_guess));
  TRY(petsc.VecCopy(use->chosen->x, x));
  TRY(set_settings(ksp, &ours));
  Error error = method(ksp);
  TRY(set_settings(ksp, &own));
  TRY(error);
  TRY(petsc.KSPGetConvergedReason(ksp, &reason));
  bool has_failed = reason <= 0;
  TRY(any_of(use->ranks, &has_failed));
  if (!has_failed) return 0;
  TRY(petsc.KSPGetConvergedReasonString(ksp, &name));
  snprintf(use->failure.why, sizeof use->failure.why, "the program's solver did not converge from its guess (%s)", name);
  set_reason(ksp, KSP_ITERATING);
  return petsc.VecCopy(own_guess, x);
}
