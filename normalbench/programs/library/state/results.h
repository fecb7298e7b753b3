/* What a program has computed, which `tune` compares between two runs.

   Each rank writes a file for each result. Its first line has the solver's key, the result's source, the rank in
   PETSC_COMM_WORLD, the time and the number of values that the result has had, with tabs between them. Raw doubles
   follow: a sketch of each value, and then the whole of the last. normalbench/programs/results.py reads it.

   A sketch is the vector's norm, and 16 sums that each have a share of its entries, with random signs. The difference of
   two vectors' sums has about the norm of their own difference. */
#pragma once

#include "solvers.h"

CHECKED Error keep_solution(Solver *solver, Vec x);
/* Keep what an outer solver has returned, for each of the solvers that `awaits_outer`. `source` is its class. */
CHECKED Error keep_outer_vector(const char *source, Vec x);
CHECKED Error keep_outer_values(const char *source, const double *values, Int size);
void write_results(void);
