/* The lines of the log: one for each solver, after its first call, and one for each call. */
#pragma once

#include "../state/saving.h"
#include "replacing.h"

/* This is collective. */
CHECKED Error record_call(const Call *call, System *system);
