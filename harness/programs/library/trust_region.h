/* CG in a trust region, as TAO's Newton methods use it. It ends at the solution of Ax = b if A is positive definite and
   its iterates stay inside the radius. Only such a solve may be replaced. */
#pragma once

#include "obstacles.h"

/* Say whether the KSP's method takes a radius or looks for negative curvature, and has been given either. */
CHECKED Error has_trust_region(KSP ksp, bool *has);

/* These two are collective, and set `obstacle` only if they find one. The second is given the solution. */
CHECKED Error check_curvature(KSP ksp, Obstacle *obstacle);
CHECKED Error check_step(KSP ksp, Vec x, Obstacle *obstacle);

/* After a replaced solve, KSPCGGetNormD and KSPCGGetObjFcn answer for this step, until it is forgotten. */
CHECKED Error keep_step(KSP ksp, Vec x);
CHECKED Error forget_step(KSP ksp);
