/* The solvers that `tune` chose, and what became of them in this run.

   NORMALBENCH_CHOICES has a line for each, which normalbench/programs/choices.py writes. Its fields are the solver's key,
   its name and a string of PETSc options, with tabs between them. A fourth field has other options for several ranks,
   and is empty if there are none that work. */
#pragma once

#include "../base/guard.h"
#include "../identity/identity.h"
#include "obstacles.h"

enum { MAX_FAILURES = 3 };

typedef struct {
  char *text;
  Options options;
} Form;

typedef struct {
  char *key, *name;
  Form forms[2];  // For one rank, and for several.
  double rtol;  // The tolerance that was tuned.
  /* The preconditioner is built for every so many matrices, or only once if this is 0. */
  Int lag;
  /* The most unknowns that it was chosen for, or 0 if that is not known, and the most that it has had. */
  double tuned_rows;
  Int most_rows;
  /* It needs the levels of the program's DM, or its preconditioning matrix. */
  Bool uses_levels, uses_own_p;
  bool is_called;
  int failures;
  /* Only the first rank of each solve counts it. */
  long replaced, fell_back, left_alone[OBSTACLE_COUNT];
  Failure failure[MAX_FAILURES];
} Choice;

void read_choices(const char *text);
bool has_choices(void);
/* Say whether some choice has a key of format 1. */
bool has_counted_choices(void);
/* Return NULL if the solver has no choice. */
Choice *choice_for(const Identity *identity);
/* Say whether some choice is for a solver with such a preconditioner. */
CHECKED Error has_choice_of_its_kind(PC pc, bool *has);
/* Let PETSc parse the options, if it has not yet. */
CHECKED Error parse_options(Choice *choice);

void count_failure(Choice *choice, const Failure *failure, const Identity *identity, bool leads);
void forget_counts(void);
void print_summary(void);
