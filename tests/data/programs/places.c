/* Three solvers that only their places tell apart. The first is optional. EDITED moves all the code. */
#include <petscksp.h>

static __attribute__((noinline)) PetscErrorCode solve(PetscInt n, PetscInt *iterations) {
  Mat A;
  Vec b, x;
  KSP ksp;
  PC pc;
  PetscInt first, end;
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 1, NULL, 0, NULL, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = first; row < end; row++) PetscCall(MatSetValue(A, row, row, row + 1, INSERT_VALUES));
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecSet(b, 1));
#ifdef EDITED
  PetscCall(VecScale(b, 2));
#endif
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp));
  PetscCall(KSPSetOperators(ksp, A, A));
  PetscCall(KSPGetPC(ksp, &pc));
  PetscCall(PCSetType(pc, PCNONE));
  PetscCall(KSPSolve(ksp, b, x));
  PetscCall(KSPGetIterationNumber(ksp, iterations));
  PetscCall(VecDestroy(&b));
  PetscCall(VecDestroy(&x));
  PetscCall(MatDestroy(&A));
  return KSPDestroy(&ksp);
}

static __attribute__((noinline)) PetscErrorCode solve_earlier(PetscInt *iterations) {
  PetscCall(solve(9, iterations));
  return PetscInfo(NULL, "solved\n");
}

int main(int argc, char **argv) {
  PetscInt counts[3] = {0}, n = 10;
  PetscBool has_earlier;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsHasName(NULL, NULL, "-earlier", &has_earlier));
#ifdef EDITED
  n = 14;
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
#endif
  if (has_earlier) PetscCall(solve_earlier(&counts[0]));
  PetscCall(solve(n, &counts[1]));
  PetscCall(solve(n, &counts[2]));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%d %d %d\n", (int)counts[0], (int)counts[1], (int)counts[2]));
  return PetscFinalize();
}
