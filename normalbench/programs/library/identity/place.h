/* The place in a program from which a solver is called, in terms that survive a rebuild and an unrelated edit. */
#pragma once

#include "../base/petsc.h"

/* So many of the innermost calls in the user's own code make up a place. */
enum { PLACE_FRAMES = 3 };

/* Two places are the same if either hash is. In Python, `brief` covers the text of each calling line, and the lines
   before it only if the file has that text twice. `full` always covers them. So a line is still known after an edit
   just above it, and also after an edit that repeats it elsewhere. `site` is the innermost line, as in "flow.py:57". */
typedef struct {
  uint64_t brief, full;
  char site[160];
  bool is_firedrake;
} Place;

/* Return false if no Python code is running. */
bool python_place(Place *place);
void compiled_place(Place *place);
/* Return a hash of the return addresses, which holds only within this process. */
uint64_t return_addresses(void);
/* The first counts SLEPc as a part of PETSc. */
bool is_inside_petsc(const void *address);
bool is_inside_slepc(const void *address);
