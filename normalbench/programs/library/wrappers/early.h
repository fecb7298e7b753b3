/* Set-ups that a program, or SLEPc, asks for before it solves: their time, and putting them off. */
#pragma once

#include "../base/petsc.h"

/* Charge the time to the next solve with this preconditioner, which claims it. */
CHECKED Error charge_set_up(PC pc, double seconds);
CHECKED Error claim_set_up_time(PC pc, double *seconds);
/* Note that the program solves in a way that is not timed. The second does so if set-ups were never claimed. */
void note_unseen_solve(void);
void note_unclaimed_set_ups(void);

/* Say whether a choice may stand in for this preconditioner's solver. Only its first solve shows for certain which
   solver that is, and the set-up is made up for then if need be. Both calls are collective. */
CHECKED Error may_wait(PC pc, bool *waits);
/* Put off the set-up, and keep the matrix as it is now. */
CHECKED Error defer_early(PC pc);
