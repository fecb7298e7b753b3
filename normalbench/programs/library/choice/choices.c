#include "choices.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const double FAR_LARGER = 8;

static Choice *choices;
static size_t count;

void read_choices(const char *text) {
  size_t lines = 1;
  for (const char *c = text; *c; c++) lines += *c == '\n';
  char *rest = *text ? strdup(text) : NULL, *line;
  choices = calloc(lines, sizeof *choices);
  while (choices && (line = strsep(&rest, "\n"))) {
    Choice *choice = &choices[count];
    choice->key = strsep(&line, "\t");
    choice->name = strsep(&line, "\t");
    choice->forms[0].text = strsep(&line, "\t");
    choice->forms[1].text = line ? line : choice->forms[0].text;
    if (choice->forms[0].text) count++;
    else fputs("normalbench: a line of NORMALBENCH_CHOICES is damaged, and is not applied.\n", stderr);
  }
}

bool has_choices(void) { return count; }

bool has_counted_choices(void) {
  for (size_t i = 0; i < count; i++)
    if (is_counted(choices[i].key)) return true;
  return false;
}

Choice *choice_for(const Identity *identity) {
  for (size_t i = 0; i < count; i++)
    if (is_identified_by(identity, choices[i].key, choices[i].name)) return &choices[i];
  return NULL;
}

Error has_choice_of_its_kind(PC pc, bool *has) {
  *has = false;
  for (size_t i = 0; i < count && !*has; i++) TRY(may_be_identified_by(pc, choices[i].key, has));
  return 0;
}

/* Each choice has an options database of its own. So the program's options do not change it, and PETSc never
   warns that one of its options is unused. */
Error parse_options(Choice *choice) {
  if (choice->forms[1].options) return 0;
  for (Form *form = choice->forms; form < choice->forms + LENGTH(choice->forms); form++) {
    TRY(petsc.PetscOptionsCreate(&form->options));
    TRY(petsc.PetscOptionsInsertString(form->options, form->text));
  }
  Options options = choice->forms[0].options;
  TRY(petsc.PetscOptionsGetReal(options, NULL, "-normalbench_rtol", &choice->rtol, NULL));
  TRY(petsc.PetscOptionsGetReal(options, NULL, "-normalbench_rows", &choice->tuned_rows, NULL));
  TRY(petsc.PetscOptionsHasName(options, NULL, "-normalbench_levels", &choice->uses_levels));
  TRY(petsc.PetscOptionsHasName(options, NULL, "-normalbench_own_p", &choice->uses_own_p));
  return petsc.PetscOptionsGetInt(options, NULL, "-normalbench_lag", &choice->lag, NULL);
}

static long calls_of(const Choice *choice) {
  long calls = choice->replaced + choice->fell_back;
  for (Obstacle obstacle = 0; obstacle < OBSTACLE_COUNT; obstacle++) calls += choice->left_alone[obstacle];
  return calls;
}

/* This is said at once, because a program that is killed prints no summary. */
void count_failure(Choice *choice, const Failure *failure, const Identity *identity, bool leads) {
  choice->failures++;
  if (!leads || choice->fell_back == MAX_FAILURES) return;
  choice->failure[choice->fell_back++] = *failure;
  fprintf(stderr, "normalbench: the chosen solver for %s failed on system %ld with %" PRId64 " unknowns, because %s. "
          "The program's own solver is used %s.\n", choice->name, calls_of(choice), identity->rows, failure->why,
          choice->failures < MAX_FAILURES ? "for this system" : "from now on");
}

void forget_counts(void) {
  for (Choice *choice = choices; choice < choices + count; choice++) {
    choice->replaced = choice->fell_back = 0;
    memset(choice->left_alone, 0, sizeof choice->left_alone);
  }
}

static void describe_failures(FILE *text, const Choice *choice) {
  for (long i = 0, same; i < choice->fell_back; i += same) {
    for (same = 1; i + same < choice->fell_back && !strcmp(choice->failure[i].why, choice->failure[i + same].why);) same++;
    fprintf(text, "normalbench:   %s: %ld fell back, because %s.\n", choice->name, same, choice->failure[i].why);
  }
}

static void describe_choice(FILE *text, const Choice *choice) {
  if (!choice->is_called && !world.rank)
    fprintf(text, "normalbench:   %s: %s never called this solver. If the program has changed, tune it again.\n",
            choice->name, world.size > 1 ? "rank 0" : "this run");
  if (choice->tuned_rows && (double)choice->most_rows >= FAR_LARGER * choice->tuned_rows)
    fprintf(text, "normalbench:   %s: this run has %.0f times the unknowns that the solver was chosen for. Another may be "
            "faster here, so tune again with --for-unknowns %" PRId64 ".\n", choice->name,
            (double)choice->most_rows / choice->tuned_rows, choice->most_rows);
  describe_failures(text, choice);
  for (Obstacle obstacle = 0; obstacle < OBSTACLE_COUNT; obstacle++)
    if (choice->left_alone[obstacle])
      fprintf(text, "normalbench:   %s: %ld %s left alone, because %s.\n", choice->name, choice->left_alone[obstacle],
              choice->left_alone[obstacle] == 1 ? "was" : "were", obstacle_text(obstacle));
}

/* Rank 0 always speaks. Another rank does only if it was the first rank of some solves. */
void print_summary(void) {
  long replaced = 0, fell_back = 0, calls = 0;
  char *summary = NULL;
  size_t size = 0;
  for (size_t i = 0; i < count; i++) {
    replaced += choices[i].replaced;
    fell_back += choices[i].fell_back;
    calls += calls_of(&choices[i]);
  }
  FILE *text = count && world.size && (calls || !world.rank) ? open_memstream(&summary, &size) : NULL;
  if (!text) return;
  fputs("normalbench: ", text);
  if (world.rank) fprintf(text, "on rank %d, ", world.rank);
  fprintf(text, "replaced %ld of the tuned solvers' %ld solve%s, and %ld fell back.\n", replaced, calls,
          calls == 1 ? "" : "s", fell_back);
  for (size_t i = 0; i < count; i++) describe_choice(text, &choices[i]);
  if (!fclose(text)) fputs(summary, stderr);  // In one piece, so that the ranks' lines do not mix.
  free(summary);
}
