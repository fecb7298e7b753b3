#include "solvers.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "../base/method.h"

static const char NAME[] = "normalbench_instance";

Solver *solvers;

static Error release(Attachment *attachment) {
  Chosen *chosen = ((Instance *)attachment)->chosen;
  TRY(release_chosen(&chosen[0]));
  return release_chosen(&chosen[1]);
}

Error instance_of(KSP ksp, Instance **instance) {
  Attachment *attachment;
  TRY(attach(ksp, NAME, sizeof(Instance), &attachment));
  *instance = (Instance *)attachment;
  if (attachment->release) return 0;
  attachment->release = release;
  TRY(ranks_of(ksp, &(*instance)->ranks));
  return inspect_petsc(&(*instance)->ranks);
}

Error release_instance(KSP ksp) {
  Attachment *attachment;
  TRY(find_attachment(ksp, NAME, &attachment));
  return attachment ? release(attachment) : 0;
}

/* A solver begins with its key. */
static int by_key(const void *first, const void *second) { return strcmp(first, second); }

static Solver *solver_with(const char *key) {
  static void *known;
  Solver **found = tfind(key, &known, by_key), *solver;
  if (found) return *found;
  if (!(solver = calloc(1, sizeof *solver))) return NULL;
  strcpy(solver->key, key);
  solver->trusted_limit = INT64_MAX;
  solver->next = solvers;
  solvers = solver;
  return tsearch(solver, &known, by_key) ? solver : NULL;
}

Error find_solver(KSP ksp, Instance *instance) {
  bool is_new;
  TRY(identify(ksp, &instance->ranks, has_counted_choices(), &instance->identity, &is_new));
  Choice *choice = choice_for(&instance->identity);
  if (is_new && !(instance->solver = solver_with(instance->identity.key))) return ERROR_MEMORY;
  if (is_new) instance->solves = 0;
  /* Format 1 took each size for another solver. A KSP keeps its choice on a size that has none. */
  if (!choice && !is_new) return 0;
  if (choice != instance->choice) TRY(release(&instance->attachment));
  instance->choice = choice;
  if (choice) choice->is_called = true;
  return 0;
}

void forget_recorded(void) {
  for (Solver *solver = solvers; solver; solver = solver->next) {
    solver->calls = solver->saved_rows = 0;
    memset(solver->saved, 0, sizeof solver->saved);
    solver->solution.source = solver->outer.source = NULL;
    solver->solution.count = solver->outer.count = 0;
  }
}
