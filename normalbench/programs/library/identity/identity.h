/* Telling a program's solvers apart. A solver's identity depends neither on its size nor on any other solve.

   Its key is "PREFIX/BLOCK SIZE/METHOD+PRECONDITIONER". If the prefix is empty, or a library has made it up, the
   key ends with "@BRIEF-FULL", the two hashes of the place from which the KSP was first solved. */
#pragma once

#include "../base/ranks.h"
#include "place.h"

/* `counted_key` and `counted_name` are the key and the name that format 1 of tuned.json has for the solver. */
typedef struct {
  char kind[200], key[240], site[160], counted_key[160], counted_name[176];
  Int rows;
} Identity;

/* Bring a KSP's identity up to date, and say whether its key has changed. All ranks take that of the first one.
   This is collective. */
CHECKED Error identify(KSP ksp, const Ranks *ranks, bool counts, Identity *identity, bool *is_new);

/* Say whether a key and a name from tuned.json stand for this solver. */
bool is_identified_by(const Identity *identity, const char *key, const char *name);
/* Say whether the key fits all that a preconditioner shows of its solver. This is not collective. */
CHECKED Error may_be_identified_by(PC pc, const char *key, bool *may);
/* Say whether the key is of format 1. */
bool is_counted(const char *key);
