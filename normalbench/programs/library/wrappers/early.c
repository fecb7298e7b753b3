#include "early.h"

#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "../base/log.h"
#include "../base/matrices.h"
#include "../base/method.h"
#include "../choice/choices.h"
#include "../choice/deferral.h"
#include "../state/process.h"

enum { KSP_DIVERGED_PC_FAILED = -11 };
static const double NEGLIGIBLE_S = 0.05;

typedef struct {
  int64_t id;
  double seconds;
} Charge;

static void *charges;
static double unclaimed_s;
static bool has_deferred;

static int by_id(const void *first, const void *second) {
  const Charge *a = first, *b = second;
  return (a->id > b->id) - (a->id < b->id);
}

Error charge_set_up(PC pc, double seconds) {
  Charge *charge = calloc(1, sizeof *charge), **found;
  if (!charge) return ERROR_MEMORY;
  TRY(petsc.PetscObjectGetId(pc, &charge->id));
  if (!(found = tsearch(charge, &charges, by_id))) return ERROR_MEMORY;
  if (*found != charge) free(charge);
  (*found)->seconds += seconds;
  unclaimed_s += seconds;
  return 0;
}

Error claim_set_up_time(PC pc, double *seconds) {
  Charge wanted = {0};
  TRY(petsc.PetscObjectGetId(pc, &wanted.id));
  Charge **found = tfind(&wanted, &charges, by_id), *charge = found ? *found : NULL;
  *seconds = charge ? charge->seconds : 0;
  unclaimed_s -= *seconds;
  if (charge) tdelete(&wanted, &charges, by_id);
  free(charge);
  return 0;
}

void note_unseen_solve(void) {
  static bool is_noted;
  if (!is_noted) leave_mark("unseen");
  is_noted = true;
}

void note_unclaimed_set_ups(void) {
  if (unclaimed_s > NEGLIGIBLE_S) note_unseen_solve();
}

/* A quasi-Newton matrix has a MatSolve too, but no linear solver could take its place. */
static Error note_solve_with(Mat factors) {
  const char *type;
  TRY(type_of(factors, &type));
  if (strncmp(type, "lmvm", strlen("lmvm"))) note_unseen_solve();
  return 0;
}

#define UNSEEN(name) \
  EXPORTED Error name(Mat factors, void *b, void *x) { \
    if (!depth && factors && is_logging() && is_active()) TRY(note_solve_with(factors)); \
    return WRAPPED(name)(factors, b, x); \
  }

UNSEEN(MatSolve)
UNSEEN(MatSolveTranspose)
UNSEEN(MatMatSolve)

static Error can_be_built_later(PC pc, bool *can) {
  Mat P = NULL;
  Bool has_a = 0, has_p = 0, reuses = 0, is_assembled = 0;
  Obstacle obstacle = NO_OBSTACLE;
  *can = false;
  TRY(petsc.PCGetOperatorsSet(pc, &has_a, &has_p));
  TRY(petsc.PCGetReusePreconditioner(pc, &reuses));
  if (!has_a || !has_p || reuses) return 0;
  TRY(petsc.PCGetOperators(pc, NULL, &P));
  TRY(petsc.MatAssembled(P, &is_assembled));
  if (is_assembled) TRY(has_entries(P, can));
  if (*can) TRY(check_factors(pc, &obstacle));
  *can &= !obstacle;
  return 0;
}

Error may_wait(PC pc, bool *waits) {
  Ranks ranks;
  bool can, has_choice = false;
  TRY(ranks_of(pc, &ranks));
  TRY(can_be_built_later(pc, &can));
  if (can && !ranks.rank) TRY(has_choice_of_its_kind(pc, &has_choice));
  double votes[] = {!can, has_choice};
  TRY(max_over(&ranks, votes, LENGTH(votes)));
  if ((*waits = !votes[0] && votes[1])) TRY(inspect_petsc(&ranks));
  *waits &= can_stand_in();
  return 0;
}

Error defer_early(PC pc) {
  Ranks ranks;
  has_deferred = true;
  TRY(ranks_of(pc, &ranks));
  TRY(defer_set_up(pc, &ranks, true));
  return keep_unfactorised(pc);
}

/* A program may set up only to learn whether that fails, as Cholesky does on an indefinite matrix. */
static Error catch_up_if_early(PC pc, const char *question, bool *was_early) {
  TRY(is_deferred_early(pc, was_early));
  return *was_early ? catch_up_to_answer(pc, question) : 0;
}

EXPORTED Error PCGetFailedReason(PC pc, int *reason) {
  bool was_early;
  if (has_deferred && !depth && pc) TRY(NESTED(catch_up_if_early(pc, "PCGetFailedReason", &was_early)));
  return WRAPPED(PCGetFailedReason)(pc, reason);
}

static Error tell_of_the_set_up(KSP ksp) {
  PC pc = NULL;
  bool was_early;
  int failure = 0;
  TRY(petsc.KSPGetPC(ksp, &pc));
  TRY(catch_up_if_early(pc, "KSPGetConvergedReason", &was_early));
  if (was_early) TRY(PCGetFailedReason(pc, &failure));
  if (failure) set_reason(ksp, KSP_DIVERGED_PC_FAILED);
  return 0;
}

EXPORTED Error KSPGetConvergedReason(KSP ksp, int *reason) {
  if (has_deferred && !depth && ksp) TRY(NESTED(tell_of_the_set_up(ksp)));
  return WRAPPED(KSPGetConvergedReason)(ksp, reason);
}
