/* Running the program's own iterative method from the guess that the chosen solver has supplied. */
#pragma once

#include "../base/method.h"
#include "attempt.h"

/* If the method does not converge from there, this is a failure of the use, and the KSP has the program's own guess
   again. Either way it keeps the program's settings. This is collective. */
CHECKED Error solve_from_guess(Use *use, const Attempt *attempt, Solve *method);
