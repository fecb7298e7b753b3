/* Implicit steps of the heat equation, with a weak solver, and a mass solve after each. */
#include <petscksp.h>
#include <signal.h>

static PetscErrorCode fill(Mat A, PetscInt n, PetscReal step) {
  PetscInt first, end;
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    PetscInt columns[] = {row, row % n ? row - 1 : -1, (row + 1) % n ? row + 1 : -1, row - n, row + n < n * n ? row + n : -1};
    PetscScalar values[] = {1 + 4 * step, -step, -step, -step, -step};
    PetscCall(MatSetValues(A, 1, &row, 5, columns, values, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  return MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY);
}

int main(int argc, char **argv) {
  PetscInt n = 20, steps = 12, crash = -1, status = 0, slow = 0, iterations;
  PetscReal growth = 0, norm;
  const char *prefixes[] = {"heat_", "mass_"};
  Mat A[2];
  KSP ksp[2];
  Vec u, next;
  PC pc;
  KSPConvergedReason reason;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-n", &n, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-steps", &steps, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-crash", &crash, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-status", &status, NULL));
  PetscCall(PetscOptionsGetInt(NULL, NULL, "-slow", &slow, NULL));
  PetscCall(PetscOptionsGetReal(NULL, NULL, "-growth", &growth, NULL));
  for (int i = 0; i < 2; i++) {
    PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n * n, n * n, 5, NULL, 4, NULL, &A[i]));
    PetscCall(fill(A[i], n, i ? 0.01 : 0.02 * n * n));
    PetscCall(KSPCreate(PETSC_COMM_WORLD, &ksp[i]));
    PetscCall(KSPSetOptionsPrefix(ksp[i], prefixes[i]));
    PetscCall(KSPSetOperators(ksp[i], A[i], A[i]));
    if (slow) PetscCall(KSPSetType(ksp[i], KSPRICHARDSON));
    PetscCall(KSPGMRESSetRestart(ksp[i], 3));
    PetscCall(KSPSetTolerances(ksp[i], 1e-8, PETSC_DEFAULT, PETSC_DEFAULT, 100000));
    PetscCall(KSPGetPC(ksp[i], &pc));
    PetscCall(PCSetType(pc, PCJACOBI));
    PetscCall(KSPSetFromOptions(ksp[i]));
  }
  PetscCall(MatCreateVecs(A[0], &u, &next));
  PetscCall(VecSet(u, 1));
  for (PetscInt step = 0; step < steps; step++) {
    if (step == crash) raise(SIGKILL);
    if (growth) PetscCall(fill(A[0], n, 0.02 * n * n * (1 + growth * step)));
    PetscCall(KSPSolve(ksp[0], u, next));
    PetscCall(KSPGetConvergedReason(ksp[0], &reason));
    PetscCall(KSPGetIterationNumber(ksp[0], &iterations));
    PetscCheck(reason > 0, PETSC_COMM_WORLD, PETSC_ERR_NOT_CONVERGED, "no solution");
    PetscCall(KSPSolve(ksp[1], next, u));
  }
  PetscCall(VecNorm(u, NORM_2, &norm));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%d %.10g\n", steps ? (int)iterations : 0, (double)norm));
  for (int i = 0; i < 2; i++) {
    PetscCall(KSPDestroy(&ksp[i]));
    PetscCall(MatDestroy(&A[i]));
  }
  PetscCall(VecDestroy(&u));
  PetscCall(VecDestroy(&next));
  PetscCall(PetscFinalize());
  return status;
}
