/* What the wrappers of the other kinds of solve need from preload.c. */
#pragma once

#include "../base/petsc.h"

/* Solve for the program, whose code at `caller` has asked for it. */
CHECKED Error solve_for_program(KSP ksp, Vec b, Vec x, bool transposed, const void *caller);
/* Return the error with which a solve is to end. */
CHECKED Error finish_solve(KSP ksp, Error error);
