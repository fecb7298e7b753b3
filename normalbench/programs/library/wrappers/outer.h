/* The solvers around a KSP: SNES, TS, TAO and SLEPc's eigensolvers. */
#pragma once

#include "../state/solvers.h"

/* Say whether the KSP is that of the innermost running SNES, and if so how many steps that has finished. */
CHECKED Error is_in_snes(KSP ksp, bool *in_snes, Int *steps);
/* Keep the result of a solve that the code at `caller` asked for. */
CHECKED Error keep_result(Solver *solver, Vec x, const void *caller);
