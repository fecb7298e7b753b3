#include "deferral.h"

#include <stdio.h>
#include <string.h>

#include "../base/factors.h"
#include "../base/matrices.h"

static const char NAME[] = "normalbench_deferral";
/* PETSc lets one rank alone ask some questions, but a set-up needs them all. */
static const double QUESTION_PATIENCE_S = 30;

typedef struct {
  Attachment attachment;
  Ranks ranks;
  bool is_owed, is_early;
  char type[32];
  Mat kept;
  Version kept_version;
} Deferral;

static Error release(Attachment *attachment) { return petsc.MatDestroy(&((Deferral *)attachment)->kept); }

/* Give the PC's entry if it is owed a set-up. One that has since been given another type is not. */
static Error find_owed(PC pc, Deferral **deferral) {
  Attachment *attachment;
  const char *type;
  TRY(find_attachment(pc, NAME, &attachment));
  *deferral = (Deferral *)attachment;
  if (!attachment) return 0;
  TRY(type_of(pc, &type));
  if (!(*deferral)->is_owed || strncmp(type, (*deferral)->type, sizeof(*deferral)->type - 1)) *deferral = NULL;
  return 0;
}

/* The set-up would read these options. PETSc would warn on standard output that they were never used. */
static Error mark_options_used(PC pc) {
  const char *prefix = NULL;
  char **names = NULL, **values = NULL, dashed[512];
  Int count = 0;
  Bool is_set = 0;
  TRY(petsc.PCGetOptionsPrefix(pc, &prefix));
  size_t length = prefix ? strlen(prefix) : 0;
  TRY(petsc.PetscOptionsLeftGet(NULL, &count, &names, &values));
  for (Int i = 0; i < count; i++) {
    if ((length && strncasecmp(names[i], prefix, length)) || !is_read_by_factors(names[i] + length)) continue;
    snprintf(dashed, sizeof dashed, "-%s", names[i]);
    TRY(petsc.PetscOptionsHasName(NULL, NULL, dashed, &is_set));
  }
  return petsc.PetscOptionsLeftRestore(NULL, &count, &names, &values);
}

Error defer_set_up(PC pc, const Ranks *ranks, bool is_early) {
  Attachment *attachment;
  const char *type;
  TRY(attach(pc, NAME, sizeof(Deferral), &attachment));
  TRY(type_of(pc, &type));
  Deferral *deferral = (Deferral *)attachment;
  if (!deferral->is_owed) TRY(mark_options_used(pc));
  attachment->release = release;
  deferral->ranks = *ranks;
  deferral->is_owed = true;
  deferral->is_early = is_early;
  snprintf(deferral->type, sizeof deferral->type, "%s", type);
  return 0;
}

Error is_deferred_early(PC pc, bool *is_early) {
  Deferral *deferral;
  TRY(find_owed(pc, &deferral));
  *is_early = deferral && deferral->is_early;
  return 0;
}

typedef struct {
  bool entries, pattern;
} Changes;

static Error changes_since_kept(PC pc, Deferral *deferral, Mat *P, Version *version, Changes *changes) {
  TRY(petsc.PCGetOperators(pc, NULL, P));
  TRY(version_of(*P, version));
  double differs[] = {!deferral->kept || version->entries != deferral->kept_version.entries,
                      !deferral->kept || version->pattern != deferral->kept_version.pattern};
  TRY(max_over(&deferral->ranks, differs, LENGTH(differs)));
  *changes = (Changes){differs[0], differs[1]};
  return 0;
}

Error keep_unfactorised(PC pc) {
  Deferral *deferral;
  Mat P = NULL;
  Version version;
  Changes changes;
  TRY(find_owed(pc, &deferral));
  if (!deferral) return 0;
  TRY(changes_since_kept(pc, deferral, &P, &version, &changes));
  deferral->kept_version = version;
  if (!changes.pattern) return changes.entries ? petsc.MatCopy(P, deferral->kept, SAME_NONZERO_PATTERN) : 0;
  TRY(petsc.MatDestroy(&deferral->kept));
  return petsc.MatDuplicate(P, MAT_COPY_VALUES, &deferral->kept);
}

Error expects_current_factors(PC pc, bool *is_current) {
  Deferral *deferral;
  Mat P = NULL;
  Version version = {0};
  Bool reuses = 0;
  TRY(petsc.PCGetReusePreconditioner(pc, &reuses));
  TRY(find_owed(pc, &deferral));
  if (reuses && deferral) TRY(petsc.PCGetOperators(pc, NULL, &P));
  if (P) TRY(version_of(P, &version));
  *is_current = !reuses || (deferral && deferral->kept && version.entries == deferral->kept_version.entries);
  return 0;
}

static Error factorise_kept(PC pc, Mat kept) {
  Mat A = NULL, P = NULL;
  Bool reuses = 0;
  TRY(petsc.PCGetReusePreconditioner(pc, &reuses));
  TRY(petsc.PCGetOperators(pc, &A, &P));
  TRY(petsc.PetscObjectReference(A));
  TRY(petsc.PetscObjectReference(P));
  TRY(petsc.PCSetReusePreconditioner(pc, false));
  TRY(petsc.PCSetOperators(pc, A, kept));
  TRY(petsc.PCSetUp(pc));
  TRY(petsc.PCSetOperators(pc, A, P));
  TRY(petsc.PCSetReusePreconditioner(pc, reuses));
  TRY(petsc.MatDestroy(&A));
  return petsc.MatDestroy(&P);
}

/* With `as_it_was`, the PC is not to see what the program has done to its matrix since the last solve. */
static Error set_up(PC pc, Deferral *deferral, bool as_it_was) {
  Mat P = NULL;
  Version version;
  Changes changes;
  Bool is_assembled = 0, reuses = 0;
  TRY(changes_since_kept(pc, deferral, &P, &version, &changes));
  TRY(petsc.PCGetReusePreconditioner(pc, &reuses));
  TRY(petsc.MatAssembled(P, &is_assembled));
  bool uses_kept = deferral->kept && changes.entries && (as_it_was || reuses), is_unready = !is_assembled;
  TRY(any_of(&deferral->ranks, &is_unready));
  if (is_unready && !uses_kept) return 0;
  deferral->is_owed = false;
  if (uses_kept) TRY(factorise_kept(pc, deferral->kept));
  else {
    /* The program would have built it before it asked to reuse it. */
    if (deferral->kept) TRY(petsc.PCSetReusePreconditioner(pc, false));
    TRY(petsc.PCSetUp(pc));
    if (deferral->kept) TRY(petsc.PCSetReusePreconditioner(pc, reuses));
    TRY(petsc.PCSetUpOnBlocks(pc));
  }
  return petsc.MatDestroy(&deferral->kept);
}

Error catch_up(PC pc) {
  Deferral *deferral;
  TRY(find_owed(pc, &deferral));
  return deferral ? set_up(pc, deferral, false) : 0;
}

Error catch_up_to_answer(PC pc, const char *question) {
  Deferral *deferral;
  char why[240];
  double nothing = 0;
  TRY(find_owed(pc, &deferral));
  if (!deferral) return 0;
  snprintf(why, sizeof why, "They did not call %s, for which all ranks must make a factorisation that was "
           "put off. Call it on all ranks, or run the program without `apply`.", question);
  TRY(meet(&deferral->ranks, &nothing, 1, QUESTION_PATIENCE_S, why));
  return set_up(pc, deferral, true);
}

Error forget_set_up(PC pc) {
  Attachment *attachment;
  TRY(find_attachment(pc, NAME, &attachment));
  if (!attachment) return 0;
  ((Deferral *)attachment)->is_owed = false;
  return release(attachment);
}
