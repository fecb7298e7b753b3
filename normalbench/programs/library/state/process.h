/* What the library is to do in this process. */
#pragma once

#include "../base/petsc.h"

/* Marks the wrappers, which are all that the library exports. */
#define EXPORTED __attribute__((visibility("default")))

/* Load PETSc's functions, and say whether there is anything to record or replace in this PETSc. */
bool is_active(void);
bool is_replacing(void);
/* Say whether this is one of the runs that `tune` compares. */
bool keeps_results(void);
/* Return PETSc's or SLEPc's own function for the wrapper of this name. `known` keeps it for the next call. */
void *wrapped(const char *name, void **known);
#define WRAPPED(name) ({ static void *known_; (__typeof__(name) *)wrapped(#name, &known_); })

/* The number of linear solves and set-ups that are running. Only a solve that begins at depth 0 is the program's. */
extern int depth;
#define NESTED(call) ({ depth++; Error nested_error = (call); depth--; nested_error; })
