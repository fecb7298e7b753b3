/* The lines of the log: one for each solver, after its first call, and one for each call. */
#pragma once

#include "replacing.h"
#include "saving.h"

/* This is collective. */
CHECKED Error record_call(const Call *call, System *system);
