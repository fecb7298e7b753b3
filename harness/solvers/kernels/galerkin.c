/* The rows of the Galerkin product PᵀAP, each in one pass and with no intermediate matrix. */
#include "rows.h"

/* A sparse row that is being summed. An index is in `list` if its mark is that of the row. */
typedef struct {
  Index count, *list, *marks;
  int64_t terms;
  double *values;
} Sum;

static int allocate(Sum *sum, Index size) {
  sum->list = malloc((size + 1) * sizeof(Index));
  sum->marks = calloc(size + 1, sizeof(Index));
  sum->values = malloc((size + 1) * sizeof(double));
  return sum->list && sum->marks && sum->values;
}

static void release(Sum *sum) {
  free(sum->list);
  free(sum->marks);
  free(sum->values);
}

static inline void add_row(Sum *sum, Index mark, double factor, const Rows *rows, Index row) {
  Index count = sum->count, *restrict list = sum->list, *restrict marks = sum->marks;
  double *restrict values = sum->values;
  int64_t terms = 0;
  FOR_EACH_ENTRY(block, entry, rows, row) {
    Index column = block->columns[entry];
    terms++;
    double term = factor * block->values[entry];
    if (marks[column] == mark) {
      values[column] += term;
    } else {
      marks[column] = mark;
      list[count++] = column;
      values[column] = term;
    }
  }
  sum->count = count;
  sum->terms += terms;
}

/* `result` has room for the entries of the first `count` rows, and for two more starts than it has rows. */
EXPORTED void transpose(const Rows *rows, Index count, Block *result) {
  for (Index i = 0; i < result->count + 2; i++) result->starts[i] = 0;
  for (Index i = 0; i < count; i++) FOR_EACH_ENTRY(block, entry, rows, i) result->starts[block->columns[entry] + 2]++;
  for (Index i = 2; i < result->count + 2; i++) result->starts[i] += result->starts[i - 1];
  for (Index i = 0; i < count; i++) FOR_EACH_ENTRY(block, entry, rows, i) {
    Index place = result->starts[block->columns[entry] + 1]++;
    result->columns[place] = i;
    result->values[place] = block->values[entry];
  }
}

/* Computes the rows of RAP + `added` from `first` on. The first block of `result` gets the columns below `own`.
   Each block has room for so many entries. P has `fine` rows and as many columns as R has rows. */
EXPORTED int triple_product(const Block *R, const Rows *A, const Rows *P, const Rows *added, Index fine, Index first,
                            Index own, int64_t room, Rows *result, double *flops) {
  Sum left = {0}, whole = {0};
  int status = allocate(&left, fine) && allocate(&whole, R->count) ? DONE : NO_MEMORY;
  Index used[2] = {0, 0};
  result->blocks[0].starts[0] = result->blocks[1].starts[0] = 0;
  for (Index i = 0; status == DONE && i < result->blocks[0].count; i++) {
    Index row = first + i;
    left.count = whole.count = 0;
    for (Index k = R->starts[row]; k < R->starts[row + 1]; k++) add_row(&left, i + 1, R->values[k], A, R->columns[k]);
    for (Index k = 0; k < left.count; k++) add_row(&whole, i + 1, left.values[left.list[k]], P, left.list[k]);
    add_row(&whole, i + 1, 1, added, row);
    if ((int64_t)used[0] + used[1] + whole.count > room) status = NO_ROOM;
    sort(whole.list, whole.count);
    for (Index k = 0; status == DONE && k < whole.count; k++) {
      Index column = whole.list[k], side = column >= own;
      result->blocks[side].columns[used[side]] = column;
      result->blocks[side].values[used[side]++] = whole.values[column];
    }
    for (int side = 0; side < 2; side++) result->blocks[side].starts[i + 1] = used[side];
  }
  *flops = 2.0 * (left.terms + whole.terms);
  release(&left);
  release(&whole);
  return status;
}
