#include "guard.h"

#include <fenv.h>
#include <locale.h>
#include <stdio.h>
#include <string.h>

/* A rank that an error has thrown out of a step waits so long, and so many times as long as the step took. */
static const double PATIENCE_S = 20, PATIENCE_FACTOR = 10;

static Failure *current;
static bool has_caught;

bool has_caught_an_error(void) { return has_caught; }

static void describe(Failure *failure, Error error, const char *function, const char *message) {
  if (!message || strlen(message) < 2)
    if (petsc.PetscErrorMessage(error, &message, NULL) || !message) message = "unknown error";
  snprintf(failure->why, sizeof failure->why, "PETSc raised an error in %s: \"%.300s\"", function, message);
  for (char *end = failure->why; (end = strchr(end, '\n'));) *end = ' ';
}

static Error keep_first_message(Handle communicator, int line, const char *function, const char *file, Error error,
                                int kind, const char *message, void *failure) {
  (void)communicator, (void)line, (void)file, (void)kind;
  has_caught = true;
  if (!*((Failure *)failure)->why) describe(failure, error, function ? function : "a function", message);
  return error;
}

/* An error in one rank's block, such as a missing diagonal entry, would take that rank out of the parallel code
   around it, where the others would wait for ever. So the block goes on with no preconditioner. The step has
   failed all the same, since the message is kept. */
Error contain_set_up_error(PC pc, Error error) {
  Ranks ranks;
  if (!error || !current || !*current->why) return error;
  Handle communicator = 0;
  TRY(petsc.PetscObjectGetComm(pc, &communicator));
  TRY(describe_ranks(communicator, &ranks));
  if (ranks.size > 1) return error;
  TRY(petsc.PCSetType(pc, "none"));
  return petsc.PCSetUp(pc);
}

static Error run_apart(Options options, Step *step, void *data, Failure *failure, Error *error) {
  static Options no_options;
  static locale_t c_locale;
  fenv_t environment;
  if (!no_options) TRY(petsc.PetscOptionsCreate(&no_options));
  if (!c_locale && !(c_locale = newlocale(LC_ALL_MASK, "C", NULL))) return ERROR_MEMORY;
  TRY(petsc.PetscOptionsPush(options ? options : no_options));
  TRY(petsc.PetscPushErrorHandler(keep_first_message, failure));
  locale_t own_locale = uselocale(c_locale);
  feholdexcept(&environment);
  current = failure;
  *error = step(data);
  current = NULL;
  fesetenv(&environment);
  uselocale(own_locale);
  TRY(petsc.PetscPopErrorHandler());
  return petsc.PetscOptionsPop();
}

Error guarded(const Ranks *ranks, Options options, Step *step, void *data, Failure *failure) {
  Error error = 0;
  double start = now();
  char why[sizeof failure->why + 100] = "";
  *failure->why = 0;
  TRY(run_apart(options, step, data, failure, &error));
  if (error && !*failure->why) describe(failure, error, "a function", NULL);
  if (error) snprintf(why, sizeof why, "They did not fail as it did, where %s.", failure->why);
  double failed_rank = *failure->why ? ranks->rank : -1;
  TRY(meet(ranks, &failed_rank, 1, error ? PATIENCE_S + PATIENCE_FACTOR * (now() - start) : 0, why));
  if (failed_rank < 0) return 0;
  has_caught = true;
  /* hypre would otherwise fail in every later call, also in the program's own solvers. */
  if (petsc.HYPRE_ClearAllErrors) TRY(petsc.HYPRE_ClearAllErrors());
  TRY(level_tags(ranks));
  return broadcast(ranks, (int)failed_rank, failure->why, sizeof failure->why);
}
