#include "ranks.h"

#include <sched.h>
#include <stdio.h>
#include <string.h>

enum { MAX_VALUES = 8 };
/* The ranks have just left MPI_Init and PetscInitialize together. */
static const double START_PATIENCE_S = 30;

typedef void Reduction(void *, void *, int *, void *);
typedef int CopyAttribute(Handle, int, void *, void *, void *, int *);
typedef int DeleteAttribute(Handle, int, void *, void *);

/* MPI's constants differ between its implementations, so none is used. */
#define MPI_FUNCTIONS(F) \
  F(Abort, Handle, int) \
  F(Allreduce, const void *, void *, int, Handle, Handle, Handle) \
  F(Bcast, void *, int, Handle, int, Handle) \
  F(Comm_create_keyval, CopyAttribute *, DeleteAttribute *, int *, void *) \
  F(Comm_dup, Handle, Handle *) \
  F(Comm_free, Handle *) \
  F(Comm_get_attr, Handle, int, void *, int *) \
  F(Comm_rank, Handle, int *) \
  F(Comm_set_attr, Handle, int, void *) \
  F(Comm_size, Handle, int *) \
  F(Iallreduce, const void *, void *, int, Handle, Handle, Handle, Handle *) \
  F(Op_create, Reduction *, int, Handle *) \
  F(Test, Handle *, int *, void *) \
  F(Wait, Handle *, void *)

static struct {
#define DECLARE(name, ...) CHECKED int (*name)(__VA_ARGS__);
  MPI_FUNCTIONS(DECLARE)
  Handle double_type, max, sum;
  int duplicate_key;
  bool is_loaded;
} mpi;

Ranks world;

static void take_max(void *in, void *out, int *count, void *type) {
  double *given = in, *result = out;
  (void)type;
  for (int i = 0; i < *count; i++) result[i] = given[i] > result[i] ? given[i] : result[i];
}

static void take_sum(void *in, void *out, int *count, void *type) {
  double *given = in, *result = out;
  (void)type;
  for (int i = 0; i < *count; i++) result[i] += given[i];
}

static int copy_nothing(Handle communicator, int key, void *state, void *in, void *out, int *is_copied) {
  (void)communicator, (void)key, (void)state, (void)in, (void)out;
  *is_copied = 0;
  return 0;
}

static int free_duplicate(Handle communicator, int key, void *value, void *state) {
  Handle duplicate = (Handle)value;
  (void)communicator, (void)key, (void)state;
  return mpi.Comm_free(&duplicate);
}

static Error load_mpi(void) {
  if (mpi.is_loaded) return 0;
  mpi.is_loaded = true;
  /* A profiler that the user has preloaded should not count our calls. */
#define LOAD(name, ...) mpi.name = petsc_symbol("PMPI_" #name);
  MPI_FUNCTIONS(LOAD)
  if (!mpi.Comm_size) return 0;  // This PETSc is built without MPI.
  TRY(petsc.PetscDataTypeToMPIDataType(PETSC_DOUBLE, &mpi.double_type));
  TRY(mpi.Op_create(take_max, true, &mpi.max));
  TRY(mpi.Op_create(take_sum, true, &mpi.sum));
  return mpi.Comm_create_keyval(copy_nothing, free_duplicate, &mpi.duplicate_key, NULL);
}

Error describe_ranks(Handle communicator, Ranks *ranks) {
  *ranks = (Ranks){.communicator = communicator, .of_petsc = communicator, .size = 1};
  TRY(load_mpi());
  if (!mpi.Comm_size) return 0;
  TRY(mpi.Comm_rank(communicator, &ranks->rank));
  return mpi.Comm_size(communicator, &ranks->size);
}

/* After an error, other ranks may be inside a collective call on PETSc's communicator. So we use a duplicate. */
Error ranks_of(Object object, Ranks *ranks) {
  Handle communicator = 0;
  void *value = NULL;
  int is_found = 0;
  TRY(petsc.PetscObjectGetComm(object, &communicator));
  TRY(describe_ranks(communicator, ranks));
  if (ranks->size == 1) return 0;
  TRY(mpi.Comm_get_attr(communicator, mpi.duplicate_key, &value, &is_found));
  ranks->communicator = (Handle)value;
  if (is_found) return 0;
  TRY(mpi.Comm_dup(communicator, &ranks->communicator));
  return mpi.Comm_set_attr(communicator, mpi.duplicate_key, (void *)ranks->communicator);
}

static Error reduce(const Ranks *ranks, Handle operation, double values[], int count) {
  double given[MAX_VALUES];
  if (ranks->size == 1) return 0;
  memcpy(given, values, (size_t)count * sizeof *values);
  return mpi.Allreduce(given, values, count, mpi.double_type, operation, ranks->communicator);
}

Error max_over(const Ranks *ranks, double values[], int count) { return reduce(ranks, mpi.max, values, count); }

Error sum_over(const Ranks *ranks, double values[], int count) { return reduce(ranks, mpi.sum, values, count); }

Error any_of(const Ranks *ranks, bool *flag) {
  double value = *flag;
  TRY(max_over(ranks, &value, 1));
  *flag = value > 0;
  return 0;
}

Error broadcast(const Ranks *ranks, int root, void *data, size_t size) {
  if (ranks->size == 1) return 0;
  return mpi.Bcast(data, (int)(size / sizeof(double)), mpi.double_type, root, ranks->communicator);
}

Error meet(const Ranks *ranks, double values[], int count, double patience_s, const char *why) {
  double given[MAX_VALUES], status[16], deadline = now() + patience_s;
  Handle request = 0;
  int is_done = 0;
  if (ranks->size == 1) return 0;
  memcpy(given, values, (size_t)count * sizeof *values);
  TRY(mpi.Iallreduce(given, values, count, mpi.double_type, mpi.max, ranks->communicator, &request));
  if (!patience_s) return mpi.Wait(&request, status);
  while (now() < deadline) {
    TRY(mpi.Test(&request, &is_done, status));
    if (is_done) return 0;
    sched_yield();
  }
  fprintf(stderr, "normalbench: rank %d ends the program, because it has waited %.0f s for the other ranks. %s\n",
          world.rank, patience_s, why);
  return mpi.Abort(world.communicator, 1);
}

Error level_tags(const Ranks *ranks) {
  int tag = 0;
  if (ranks->size == 1) return 0;
  TRY(petsc.PetscCommGetNewTag(ranks->of_petsc, &tag));
  double negated_least = -tag;  // PETSc counts its tags down.
  TRY(max_over(ranks, &negated_least, 1));
  while (tag > -negated_least) TRY(petsc.PetscCommGetNewTag(ranks->of_petsc, &tag));
  return 0;
}

Error note_world(void) {
  Handle communicator = 0;
  if (world.size) return 0;
  memcpy(&communicator, petsc_variable("PETSC_COMM_WORLD"), petsc_variable_size("PETSC_COMM_WORLD"));
  return describe_ranks(communicator, &world);
}

Error check_world(uint64_t settings) {
  double own = (double)(settings >> 12), extremes[] = {own, -own};
  TRY(note_world());
  TRY(meet(&world, extremes, 2, START_PATIENCE_S,
           "Some of them were started without LD_PRELOAD or the variables that begin with NORMALBENCH_."));
  if (extremes[0] == -extremes[1]) return 0;
  if (!world.rank) fputs("normalbench: the ranks have different values of the variables that begin with NORMALBENCH_.\n", stderr);
  return mpi.Abort(world.communicator, 1);
}
