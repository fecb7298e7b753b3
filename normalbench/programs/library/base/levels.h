/* Geometric levels from a program's DM: coarser copies of a DMDA, or the coarse meshes that a DMPlex has. */
#pragma once

#include "petsc.h"

/* Give the number of levels, which is 1 if a multigrid on them would be of no use. This is not collective. */
CHECKED Error count_levels(KSP own, Int *count);
/* Make the PC a multigrid with these levels' interpolations. The program's hooks on a DMDA are not called. */
CHECKED Error give_levels(KSP own, PC pc);
