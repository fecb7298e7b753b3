/* What a program has computed, which `tune` compares between two runs.

   Each rank writes a file for each result. Its first line has the solver's key, the result's source, the rank in
   PETSC_COMM_WORLD and the time, with tabs between them. Raw doubles follow. harness/programs/results.py reads it. */
#pragma once

#include "solvers.h"

CHECKED Error keep_solution(Solver *solver, Vec x);
/* Keep what an outer solver has returned, for each of the solvers that `awaits_outer`. `source` is its class. */
CHECKED Error keep_outer_vector(const char *source, Vec x);
CHECKED Error keep_outer_values(const char *source, const double *values, Int size);
void write_results(void);
