/* Running our own PETSc calls inside a program, so that their options, errors and floating-point exceptions do
   not reach it, and so that all ranks learn of a failure on any. */
#pragma once

#include "ranks.h"

/* `why` is empty while nothing has failed. */
typedef struct {
  char why[400];
} Failure;

typedef Error Step(void *data);

/* Run the step with these options in place of the program's, or with none if they are NULL. An error in the step
   is not returned. It is described in `failure`, in the same words on every rank. This is collective. */
CHECKED Error guarded(const Ranks *ranks, Options options, Step *step, void *data, Failure *failure);

/* Take the error with which a preconditioner's set-up has ended, and return what its caller is to see. */
CHECKED Error contain_set_up_error(PC pc, Error error);

/* Say whether PETSc has raised an error in any step so far. */
bool has_caught_an_error(void);
