#include "outer.h"

#include <stdlib.h>

#include "../state/process.h"
#include "../state/results.h"

typedef struct SNES *SNES;
typedef Error GetVector(Object, Vec *);

static int running;  // The number of outer solvers that are.
static SNES innermost_snes;

Error is_in_snes(KSP ksp, bool *in_snes, Int *steps) {
  static void *known[2];
  KSP of_snes = NULL;
  if (innermost_snes) TRY(((Error(*)(SNES, KSP *))wrapped("SNESGetKSP", &known[0]))(innermost_snes, &of_snes));
  *in_snes = ksp == of_snes;
  *steps = 0;
  return *in_snes ? ((Error(*)(SNES, Int *))wrapped("SNESGetIterationNumber", &known[1]))(innermost_snes, steps) : 0;
}

/* What an outer solver solves for itself is only a correction or a Krylov vector, and counts through its result.
   What the program's own callback solves counts as well. SLEPc also solves after it has ended, for eigenvectors,
   whose signs are not fixed. */
Error keep_result(Solver *solver, Vec x, const void *caller) {
  solver->awaits_outer = running > 0;
  return (running ? is_inside_petsc(caller) : is_inside_slepc(caller)) ? 0 : keep_solution(solver, x);
}

static Error keep_vector(const char *source, Object outer, const char *getter) {
  void *known = NULL;
  Vec x = NULL;
  TRY(((GetVector *)wrapped(getter, &known))(outer, &x));
  return keep_outer_vector(source, x);
}

/* Eigenvectors have no fixed sign, so only the eigenvalues that were asked for are kept. */
static Error keep_eigenvalues(const char *source, Object outer, const char *const getters[3]) {
  void *known[3] = {0};
  Error (*get_converged)(Object, Int *) = wrapped(getters[0], &known[0]);
  Error (*get_dimensions)(Object, Int *, Int *, Int *) = wrapped(getters[1], &known[1]);
  Error (*get_eigenpair)(Object, Int, double *, double *, Vec, Vec) = wrapped(getters[2], &known[2]);
  Int converged = 0, wanted = 0;
  TRY(get_converged(outer, &converged));
  TRY(get_dimensions(outer, &wanted, NULL, NULL));
  Int count = 0 < wanted && wanted < converged ? wanted : converged;
  double *values = calloc(2 * (size_t)count + 1, sizeof *values);
  Error error = values ? 0 : ERROR_MEMORY;
  for (Int i = 0; i < count && !error; i++) error = get_eigenpair(outer, i, &values[2 * i], &values[2 * i + 1], NULL, NULL);
  if (!error) error = keep_outer_values(source, values, 2 * count);
  free(values);
  return error;
}

/* Say whether the solver that has just ended is an outermost one, whose result is wanted. */
static bool leave(Error error) { return !--running && !error && is_active() && keeps_results(); }

static Error finish(Error error) {
  for (Solver *solver = solvers; solver && !running && keeps_results(); solver = solver->next) solver->awaits_outer = false;
  return error;
}

EXPORTED Error SNESSolve(SNES snes, Vec b, Vec x) {
  SNES around = innermost_snes;
  innermost_snes = snes;
  running++;
  Error error = WRAPPED(SNESSolve)(snes, b, x);
  innermost_snes = around;
  return finish(leave(error) ? keep_vector("SNES", snes, "SNESGetSolution") : error);
}

EXPORTED Error TSSolve(Object ts, Vec x) {
  running++;
  Error error = WRAPPED(TSSolve)(ts, x);
  return finish(leave(error) ? keep_vector("TS", ts, "TSGetSolution") : error);
}

#define WRAP_SOLVE(name, keep) \
  EXPORTED Error name(Object outer) { \
    running++; \
    Error error = WRAPPED(name)(outer); \
    return finish(leave(error) ? keep : error); \
  }
#define EIGENVALUES(kind) \
  keep_eigenvalues(#kind, outer, (const char *const[]){#kind "GetConverged", #kind "GetDimensions", #kind "GetEigenpair"})

WRAP_SOLVE(TSStep, keep_vector("TS", outer, "TSGetSolution"))
WRAP_SOLVE(TaoSolve, keep_vector("TAO", outer, "TaoGetSolution"))
WRAP_SOLVE(EPSSolve, EIGENVALUES(EPS))
WRAP_SOLVE(PEPSolve, EIGENVALUES(PEP))
WRAP_SOLVE(NEPSolve, EIGENVALUES(NEP))
