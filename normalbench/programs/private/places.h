/* The library that gives a run of a program a private copy of the files that it changes.

   A real file or folder gets a *double* just before its first change. A file's double is a copy. A folder's double has
   a *stand-in* for each real entry, which is a link to STAND_IN followed by that entry's path. Such a link leads
   nowhere, so nothing can be written through it by mistake.

   The folder NORMALBENCH_PRIVATE has a folder for each double. In it, `double` is the double, and `origin` is a link to
   the real path. The file `used` says that there is a double, and `removed` that a real entry was removed or renamed.
   NORMALBENCH_SHARED has a shell pattern on each line, for the paths that stay real. private_files.py sets both. */
#pragma once

#include <limits.h>
#include <stdbool.h>

#define STAND_IN "/.normalbench-real"

/* What a call will do with its path. */
typedef enum {
  READ,
  LIST,       // Read a folder's entries.
  UPDATE,     // Change a file or its attributes, or make it.
  OVERWRITE,  // The same, but without its contents.
  CREATE,     // Make an entry, unless there is one.
  REPLACE,    // Remove, rename or replace an entry.
  NO_FOLLOW = 8,
} Intent;

/* Return the path that the call must use, which may be in `buffer`, or NULL with errno if no double could be made. A
   relative path starts at the descriptor `folder`. */
const char *place(int folder, const char *path, Intent intent, char buffer[PATH_MAX]);
/* Turn a path inside a double into the one by which the program knows it. */
void make_public(char path[PATH_MAX]);
bool is_private(const char *path);
bool is_stand_in(const char *path);
