/* A rank's rows of a matrix, read where PETSc keeps them. harness/solvers/local_rows.py builds them. */
#pragma once

#include <stdint.h>
#include <stdlib.h>

#define EXPORTED __attribute__((visibility("default")))

#ifdef LONG_INDICES
typedef int64_t Index;
#else
typedef int32_t Index;
#endif

/* So many rows, in compressed sparse row format. */
typedef struct {
  Index count;
  Index *starts, *columns;
  double *values;
} Block;

/* A rank numbers its own unknowns first, and then those that it borrows. The first block couples its own
   unknowns, and the second has all other entries. */
typedef struct {
  Block blocks[2];
} Rows;

#define FOR_EACH_ENTRY(block, entry, rows, row)                               \
  for (const Block *block = (rows)->blocks; block < (rows)->blocks + 2; block++) \
    if ((row) < block->count)                                                 \
      for (Index entry = block->starts[row], end_ = block->starts[(row) + 1]; entry < end_; entry++)

/* A function that fills the caller's arrays says this, if they are too short or if it has no memory. */
enum { DONE, NO_ROOM, NO_MEMORY };

/* Insertion is the fastest way for the short and nearly sorted lists of a row. */
static inline void sort(Index *list, Index count) {
  for (Index i = 1; i < count; i++) {
    Index item = list[i], j = i;
    for (; j && list[j - 1] > item; j--) list[j] = list[j - 1];
    list[j] = item;
  }
}
