/* Deciding things together, on a duplicate of a PETSc object's communicator. These calls are collective. */
#pragma once

#include "petsc.h"

typedef struct {
  Handle communicator, of_petsc;
  int rank, size;
} Ranks;

CHECKED Error ranks_of(Object object, Ranks *ranks);
CHECKED Error max_over(const Ranks *ranks, double values[], int count);
CHECKED Error sum_over(const Ranks *ranks, double values[], int count);
/* Set the flag on all ranks if any has it. */
CHECKED Error any_of(const Ranks *ranks, bool *flag);
/* `size` must be a multiple of 8. */
CHECKED Error broadcast(const Ranks *ranks, int root, void *data, size_t size);
/* Like `max_over`, for a rank that cannot be sure that the others will come. If they have not after `patience_s`,
   it ends the program and prints `why`. With a patience of 0, it waits for as long as they take. */
CHECKED Error meet(const Ranks *ranks, double values[], int count, double patience_s, const char *why);
/* After an error on some ranks only, the ranks may have used different numbers of PETSc's message tags. */
CHECKED Error level_tags(const Ranks *ranks);
/* End the program unless all of its ranks have this library, with the same `settings`. */
CHECKED Error check_world(uint64_t settings);

/* The rest is not collective. This gives the rank and the size alone. */
CHECKED Error describe_ranks(Handle communicator, Ranks *ranks);
/* Fill `world` from PETSC_COMM_WORLD. It has the size 0 before that, and stays filled after MPI has ended. */
CHECKED Error note_world(void);
extern Ranks world;
