/* Incomplete LU in a given ordering, as D(I + L)(I + U), in one pass over the rows.

   L and U do not depend on the scale of the rows, so single precision can hold them. All sums are in double
   precision, so a solve is a linear map with an exact transpose. */
#include <math.h>

#include "rows.h"

typedef struct {
  Index column;
  float value;
} Entry;

typedef struct {
  int64_t *starts;
  Entry *entries;
} Triangle;

/* The unknown `order[i]` comes i-th. `left` is D⁻¹, and the caller may multiply it by its weights, `right`. */
typedef struct {
  Index size, own, *order;
  Triangle lower, upper;
  double *left, *right, *work;
} Factors;

/* The row that is being eliminated. A place that is not in it has the level ABSENT. */
typedef struct {
  double *values;
  uint8_t *levels;
  Index *before, *after, waiting, following;
} Row;

enum { ABSENT = 255, HIGHEST = 254 };

static inline void add(Row *row, Index diagonal, Index column, double value, int level) {
  row->values[column] += value;
  if (row->levels[column] == ABSENT) {
    if (column < diagonal) row->before[row->waiting++] = column;
    else row->after[row->following++] = column;
  }
  if (level < row->levels[column]) row->levels[column] = level;
}

static inline Index next_pivot(Row *row) {
  Index least = 0;
  for (Index k = 1; k < row->waiting; k++) least = row->before[k] < row->before[least] ? k : least;
  Index column = row->before[least];
  row->before[least] = row->before[--row->waiting];
  return column;
}

static inline double take(Row *row, Index column, int *level) {
  double value = row->values[column];
  *level = row->levels[column];
  row->values[column] = 0;
  row->levels[column] = ABSENT;
  return value;
}

static int eliminate(const Rows *rows, const Index *places, double shift, int fill, double drop, int64_t room,
                     Factors *factors, Row *row, uint8_t *upper_levels, double *flops) {
  Entry *lower = factors->lower.entries, *upper = factors->upper.entries;
  int64_t *starts = factors->upper.starts, below = 0, above = 0, products = 0;
  factors->lower.starts[0] = starts[0] = 0;
  for (Index i = 0; i < factors->size; i++) {
    int level;
    row->waiting = row->following = row->levels[i] = 0;
    FOR_EACH_ENTRY(block, entry, rows, factors->order[i])
    add(row, i, places[block->columns[entry]], block->values[entry], 0);
    double small = drop * fabs(row->values[i]);
    row->values[i] *= 1 + shift;
    while (row->waiting) {
      Index pivot = next_pivot(row);
      double value = take(row, pivot, &level);
      if (level > fill || fabs(value) <= small) continue;
      if (below == room) return NO_ROOM;
      factors->work[below - factors->lower.starts[i]] = value;
      lower[below++].column = pivot;
      for (int64_t k = starts[pivot]; k < starts[pivot + 1]; k++) {
        if (!fill && row->levels[upper[k].column] == ABSENT) continue;
        int sum = level + upper_levels[k] + 1;
        add(row, i, upper[k].column, -value * upper[k].value, sum < HIGHEST ? sum : HIGHEST);
      }
      products += starts[pivot + 1] - starts[pivot];
    }
    double inverse = factors->left[i] = 1 / take(row, i, &level);
    for (int64_t k = factors->lower.starts[i]; k < below; k++)
      lower[k].value = factors->work[k - factors->lower.starts[i]] * inverse;
    if (above + row->following > room) return NO_ROOM;
    for (Index k = 0; k < row->following; k++) {
      double value = take(row, row->after[k], &level);
      if (level > fill || fabs(value) <= small) continue;
      int64_t place = above++;
      for (; place > starts[i] && upper[place - 1].column < row->after[k]; place--)
        upper[place] = upper[place - 1], upper_levels[place] = upper_levels[place - 1];
      upper[place] = (Entry){row->after[k], value * inverse};
      upper_levels[place] = level;
    }
    factors->lower.starts[i + 1] = below;
    starts[i + 1] = above;
  }
  *flops = 2.0 * products + below + above;
  return DONE;
}

/* Keeps the entries up to the level `fill` that are larger than `drop` times their row's diagonal, which is raised
   by the fraction `shift`. Each triangle has room for so many entries. A row lists the nearest column last, so that a
   sweep waits for its latest result as briefly as possible. */
EXPORTED int factorise(const Rows *rows, double shift, int fill, double drop, int64_t room, Factors *factors,
                       double *flops) {
  size_t size = factors->size + 1;
  Index *places = malloc(3 * size * sizeof(Index));
  uint8_t *levels = malloc(size + room);
  double *values = calloc(size, sizeof(double));
  int status = NO_MEMORY;
  if (places && levels && values) {
    Row row = {values, levels, places + size, places + 2 * size, 0, 0};
    for (Index i = 0; i < factors->size; i++) places[factors->order[i]] = i, levels[i] = ABSENT;
    status = eliminate(rows, places, shift, fill, drop, room, factors, &row, levels + size, flops);
  }
  free(places);
  free(levels);
  free(values);
  return status;
}

/* A vector is in two parts, for the rank's own unknowns and for the borrowed ones. */
#define AT(mine, borrowed, i) \
  (*(factors->order[i] < factors->own ? &mine[factors->order[i]] : &borrowed[factors->order[i] - factors->own]))

static inline double less_the_row(double value, Triangle triangle, Index i, const double *x) {
  for (int64_t k = triangle.starts[i]; k < triangle.starts[i + 1]; k++)
    value -= triangle.entries[k].value * x[triangle.entries[k].column];
  return value;
}

static inline void subtract_the_column(double value, Triangle triangle, Index i, double *x) {
  for (int64_t k = triangle.starts[i + 1] - 1; k >= triangle.starts[i]; k--)
    x[triangle.entries[k].column] -= triangle.entries[k].value * value;
}

/* The borrowed part of the solution replaces that of b. */
EXPORTED void solve(const Factors *factors, const double *b, double *x, double *borrowed) {
  double *work = factors->work;
  for (Index i = 0; i < factors->size; i++)
    work[i] = less_the_row(factors->left[i] * AT(b, borrowed, i), factors->lower, i, work);
  for (Index i = factors->size - 1; i >= 0; i--) {
    work[i] = less_the_row(work[i], factors->upper, i, work);
    AT(x, borrowed, i) = factors->right[i] * work[i];
  }
}

EXPORTED void solve_transpose(const Factors *factors, const double *b, double *x, double *borrowed) {
  double *work = factors->work;
  for (Index i = 0; i < factors->size; i++) work[i] = factors->right[i] * AT(b, borrowed, i);
  for (Index i = 0; i < factors->size; i++) subtract_the_column(work[i], factors->upper, i, work);
  for (Index i = factors->size - 1; i >= 0; i--) {
    subtract_the_column(work[i], factors->lower, i, work);
    AT(x, borrowed, i) = factors->left[i] * work[i];
  }
}
