/* An ordering for ILU that sweeps across a subdomain in straight fronts, found from its graph alone.
   Reverse Cuthill–McKee follows the distance from one corner, and on a nine-point stencil its fronts are bent. */
#include "rows.h"

enum { MOST_CORNERS = 3 };

/* The unknowns that can be reached from one, in breadth-first order, and each one's distance, or else −1. */
typedef struct {
  Index reached, *order, *distances;
} Search;

static Index degree(const Rows *rows, Index row) {
  Index count = 0;
  FOR_EACH_ENTRY(block, entry, rows, row) count++;
  return count;
}

static void search(const Rows *rows, Index size, Index start, Search *found) {
  Index *restrict order = found->order, *restrict distances = found->distances, reached = 1;
  for (Index i = 0; i < size; i++) distances[i] = -1;
  order[0] = start;
  distances[start] = 0;
  for (Index next = 0; next < reached; next++) {
    Index row = order[next], distance = distances[row] + 1;
    FOR_EACH_ENTRY(block, entry, rows, row) {
      Index column = block->columns[entry];
      if (distances[column] < 0) {
        distances[column] = distance;
        order[reached++] = column;
      }
    }
  }
  found->reached = reached;
}

/* Lists those of the furthest unknowns that have the fewest neighbours, and returns their number. */
static int furthest_corners(const Rows *rows, const Search *found, Index *corners) {
  Index furthest = found->distances[found->order[found->reached - 1]], fewest = 0;
  int count = 0;
  for (Index k = found->reached - 1; k >= 0 && found->distances[found->order[k]] == furthest; k--) {
    Index neighbours = degree(rows, found->order[k]);
    if (!count || neighbours < fewest) count = 0, fewest = neighbours;
    if (neighbours == fewest && count < MOST_CORNERS) corners[count++] = found->order[k];
  }
  return count;
}

/* Several corners can be equally far from the first. The fewest unknowns lie on shortest paths to the opposite one. */
static void search_from_the_opposite_corner(const Rows *rows, Index size, const Search *first, Search *best,
                                            Search *spare) {
  Index corners[MOST_CORNERS], fewest = size + 1;
  for (int k = furthest_corners(rows, first, corners) - 1; k >= 0; k--) {
    Index on_paths = 0, length = first->distances[corners[k]];
    search(rows, size, corners[k], spare);
    for (Index i = 0; i < size; i++) on_paths += first->distances[i] + spare->distances[i] == length;
    if (on_paths < fewest) {
      Search earlier = *best;
      *best = *spare, *spare = earlier, fewest = on_paths;
    }
  }
}

/* Orders the unknowns by their distance from one corner, less that from the opposite one. Those that the graph does
   not connect to the corners come last. `work` has room for 5 * size indices. */
EXPORTED int straight_fronts(const Rows *rows, Index size, Index *order, Index *work) {
  Search first = {0, work, work + size}, last = {0, work + 2 * size, work + 3 * size};
  Search spare = {0, last.order, work + 4 * size};
  Index start = 0, corners[MOST_CORNERS];
  while (start < size - 1 && degree(rows, start) < 2) start++;
  search(rows, size, start, &first);
  furthest_corners(rows, &first, corners);
  search(rows, size, corners[0], &first);
  search_from_the_opposite_corner(rows, size, &first, &last, &spare);

  Index offset = 0;
  for (Index i = 0; i < size; i++) offset = last.distances[i] > offset ? last.distances[i] : offset;
  Index fronts = first.distances[first.order[first.reached - 1]] + offset + 2;
  Index *starts = calloc(fronts + 1, sizeof(Index)), next = first.reached;
  if (!starts) return NO_MEMORY;
#define FRONT(i) (first.distances[i] - last.distances[i] + offset)
  for (Index k = 0; k < first.reached; k++) starts[FRONT(first.order[k]) + 1]++;
  for (Index front = 1; front < fronts; front++) starts[front] += starts[front - 1];
  for (Index k = 0; k < first.reached; k++) order[starts[FRONT(first.order[k])]++] = first.order[k];
  for (Index i = 0; i < size; i++)
    if (first.distances[i] < 0) order[next++] = i;
  free(starts);
  return DONE;
}
