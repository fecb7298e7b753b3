/* Recognising a plain factorisation: an exact LU or Cholesky of the operator, with no setting that changes its result. */
#pragma once

#include "petsc.h"

/* Neither is collective. The first asks only for the type and the matrix. */
CHECKED Error is_factorisation(PC pc, bool *is);
CHECKED Error is_plain_factorisation(PC pc, bool *is_plain);
/* The option is given without its prefix. */
bool is_read_by_factors(const char *option);
