/* Putting off a program's own LU or Cholesky factorisation, until something needs it.

   The preconditioner stays in the program's KSP, so every handle to it stays good. */
#pragma once

#include "../base/ranks.h"

/* Note that the PC lacks a set-up that it would have had. This is collective, as are nearly all the calls here. It
   `is_early` if the program has asked for the set-up itself, and has not solved since. */
CHECKED Error defer_set_up(PC pc, const Ranks *ranks, bool is_early);
/* This one is not collective. */
CHECKED Error is_deferred_early(PC pc, bool *is_early);
/* Keep the matrix that the PC would have factorised, since the program may change it and go on using the factors. */
CHECKED Error keep_unfactorised(PC pc);
/* Say whether the factorisation that the program expects is that of the matrix as it is now. */
CHECKED Error expects_current_factors(PC pc, bool *is_current);

/* If the set-up was put off, do it now, as PETSc would for a solve. */
CHECKED Error catch_up(PC pc);
/* The same, before the program asks the PC a question, with the function of this name. */
CHECKED Error catch_up_to_answer(PC pc, const char *question);
/* The PC is being reset, so it is owed nothing. */
CHECKED Error forget_set_up(PC pc);
