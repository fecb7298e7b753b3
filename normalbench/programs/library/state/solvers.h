/* What the library knows of a program's solvers. A solver may be many KSP objects, which a program makes in turn. */
#pragma once

#include "../choice/chosen.h"

enum { FILE_NAME_SIZE = 128 };

/* This rank's part of something that the program has computed: its last value, and a sketch of each. */
typedef struct {
  double *values, *sketches;
  Int size, count;
  const char *source;
} Result;

typedef struct Solver {
  char key[sizeof((Identity *)0)->key];
  /* Its own solver has stopped at its limit, or has converged well within `trusted_limit` iterations. */
  bool stops_at_limit;
  Int trusted_limit;
  /* The calls of which this process was the first rank, and the most unknowns that any saved system had. */
  long calls;
  Int saved_rows;
  /* The versions of A and P when each was last saved, and their files. */
  Version saved[2];
  char files[2][FILE_NAME_SIZE];
  /* Its last solution, and what the SNES, TS, TAO or eigensolver around it returned. */
  Result solution, outer;
  bool awaits_outer;
  struct Solver *next;
} Solver;

/* One KSP object. `choice` is NULL if `tune` made none for its solver. */
typedef struct {
  Attachment attachment;
  Ranks ranks;
  Identity identity;
  Solver *solver;
  Choice *choice;
  Chosen chosen[2];  // The second solves with the transpose.
  long solves;
} Instance;

extern Solver *solvers;

/* Both are collective. The second needs the KSP's operator, which a DM makes only during the solve. */
CHECKED Error instance_of(KSP ksp, Instance **instance);
CHECKED Error find_solver(KSP ksp, Instance *instance);
/* Drop the chosen solvers' references to the program's matrices. */
CHECKED Error release_instance(KSP ksp);
/* A forked child has saved and computed nothing yet. */
void forget_recorded(void);
