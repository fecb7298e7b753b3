/* What the library needs to know of a program's matrices. */
#pragma once

#include "petsc.h"

/* `entries` changes whenever the entries may have changed, and `pattern` whenever their positions may have. Both
   cover the blocks of a nested matrix. They can differ between ranks. */
typedef struct {
  uint64_t entries, pattern;
} Version;

enum { MAX_FIELDS = 32 };

typedef struct {
  Int count;
  IS sets[MAX_FIELDS];
} Fields;

CHECKED Error version_of(Mat A, Version *version);
CHECKED Error has_entries(Mat A, bool *has);
/* Give a new reference to A in the AIJ format, with its null spaces. */
CHECKED Error as_aij(Mat A, Mat *aij);
/* Make `aij` such a reference to A or its transpose, in place of the one that it may be. */
CHECKED Error renew_aij(Mat A, bool transposed, bool has_new_pattern, Mat *aij);
CHECKED Error copy_null_spaces(Mat from, Mat to);
/* Give the fields of the KSP's fieldsplit, of a nested matrix or of a DMPlex, or none if there is only one. */
CHECKED Error fields_of(KSP ksp, Fields *fields);
CHECKED Error release_fields(Fields *fields);
