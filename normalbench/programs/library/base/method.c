#include "method.h"

#include <string.h>

/* A KSP is larger than the first number of bytes, and smaller than the second. */
enum { SEARCHED_BYTES = 1536, DUMMY_BYTES = 16384 };

static struct {
  bool is_inspected;
  size_t method, reason, iterations, iterations_size, bool_size;
  ConvergenceTest *default_test;
} layout;

/* This is the start of PETSc's struct _KSPOps. */
typedef struct {
  Error (*build_solution)(KSP, Vec, Vec *);
  Error (*build_residual)(KSP, Vec, Vec, Vec *);
  Solve *solve;
} Method;

Error is_applied_once(KSP ksp, bool *once) {
  const char *method;
  TRY(type_of(ksp, &method));
  *once = is_one_of(method, " preonly none ");
  return 0;
}

/* A method that builds neither its solution nor its residual has PETSc's two default functions side by side. */
static void find_method(KSP preonly) {
  Method defaults = {petsc.KSPBuildSolutionDefault, petsc.KSPBuildResidualDefault, NULL};
  for (size_t offset = 0; offset < SEARCHED_BYTES && !layout.method; offset += sizeof(void *))
    if (!memcmp((char *)preonly + offset, &defaults, offsetof(Method, solve))) layout.method = offset;
}

/* Each getter reads one member. So it returns that member's offset from a dummy in which each word holds its own. */
static Error find_results(KSP ksp) {
  static _Alignas(double) int32_t dummy[DUMMY_BYTES / sizeof(int32_t)];
  int reason = 0;
  Int iterations = 0;
  for (size_t i = 0; i < LENGTH(dummy); i++) dummy[i] = (int32_t)(i * sizeof(int32_t));
  memcpy(&dummy, ksp, layout.method);  // A debugging build checks the object's header.
  TRY(petsc.KSPGetConvergedReason((KSP)&dummy, &reason));
  TRY(petsc.KSPGetIterationNumber((KSP)&dummy, &iterations));
  layout.reason = (size_t)reason;
  layout.iterations = (uint32_t)iterations;
  layout.iterations_size = iterations >> 32 ? sizeof(int64_t) : sizeof(int32_t);
  return 0;
}

Error inspect_petsc(const Ranks *ranks) {
  KSP probe = NULL;
  bool is_needed = !layout.is_inspected;
  TRY(any_of(ranks, &is_needed));
  if (!is_needed) return 0;
  layout.is_inspected = true;
  TRY(petsc.KSPCreate(ranks->of_petsc, &probe));
  TRY(petsc.KSPSetType(probe, "preonly"));
  TRY(petsc.KSPGetConvergenceTest(probe, &layout.default_test, NULL, NULL));
  layout.bool_size = petsc_variable_size("PetscInitializeCalled");
  find_method(probe);
  if (layout.method) TRY(find_results(probe));
  return petsc.KSPDestroy(&probe);
}

static bool follows_method(size_t offset) { return layout.method < offset && offset < DUMMY_BYTES; }

bool can_stand_in(void) {
  return layout.method && layout.bool_size && follows_method(layout.reason) && follows_method(layout.iterations);
}

Solve **method_of(KSP ksp) { return &((Method *)((char *)ksp + layout.method))->solve; }

void set_reason(KSP ksp, int reason) { memcpy((char *)ksp + layout.reason, &reason, sizeof reason); }

void set_iterations(KSP ksp, Int iterations) {
  memcpy((char *)ksp + layout.iterations, &iterations, layout.iterations_size);
}

/* The default test's context begins with three PetscBools, for which PETSc has no getters. */
Error test_of(KSP ksp, Test *test) {
  ConvergenceTest *function = NULL;
  void *context = NULL;
  TRY(petsc.KSPGetConvergenceTest(ksp, &function, &context, NULL));
  *test = (Test){.is_default = function == layout.default_test && context};
  if (!test->is_default) return 0;
  const char *flags = context;
  test->is_relative_to_guess = flags[0];
  test->is_relative_to_least = flags[layout.bool_size];
  test->accepts_limit = flags[2 * layout.bool_size];
  return 0;
}

Error set_reference(KSP ksp, const Test *test) {
  char *flags = NULL;
  TRY(petsc.KSPGetConvergenceTest(ksp, NULL, (void **)&flags, NULL));
  flags[0] = test->is_relative_to_guess;
  flags[layout.bool_size] = test->is_relative_to_least;
  return 0;
}
