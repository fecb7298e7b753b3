/* Two solvers of one size and with no prefix. The second is a fieldsplit whose fields have names. */
#include <petscksp.h>

int main(int argc, char **argv) {
  PetscInt n = 60, first, end, iterations;
  PetscReal norm;
  Mat A;
  KSP plain, split;
  PC pc;
  IS even, odd;
  Vec b, x;
  PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
  PetscCall(MatCreateAIJ(PETSC_COMM_WORLD, PETSC_DECIDE, PETSC_DECIDE, n, n, 3, NULL, 2, NULL, &A));
  PetscCall(MatGetOwnershipRange(A, &first, &end));
  for (PetscInt row = first; row < end; row++) {
    PetscInt columns[] = {row - 1, row, row + 1 < n ? row + 1 : -1};
    PetscCall(MatSetValues(A, 1, &row, 3, columns, (PetscScalar[]){-1.2, 2.5, -1}, INSERT_VALUES));
  }
  PetscCall(MatAssemblyBegin(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatAssemblyEnd(A, MAT_FINAL_ASSEMBLY));
  PetscCall(MatCreateVecs(A, &x, &b));
  PetscCall(VecSet(b, 1));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &plain));
  PetscCall(KSPSetOperators(plain, A, A));
  PetscCall(KSPCreate(PETSC_COMM_WORLD, &split));
  PetscCall(KSPSetOperators(split, A, A));
  PetscCall(KSPGetPC(split, &pc));
  PetscCall(PCSetType(pc, PCFIELDSPLIT));
  PetscCall(ISCreateStride(PETSC_COMM_WORLD, (end - first) / 2, first, 2, &even));
  PetscCall(ISCreateStride(PETSC_COMM_WORLD, (end - first) / 2, first + 1, 2, &odd));
  PetscCall(PCFieldSplitSetIS(pc, "even", even));
  PetscCall(PCFieldSplitSetIS(pc, "odd", odd));
  PetscCall(KSPSetFromOptions(split));
  for (int step = 0; step < 2; step++) {
    PetscCall(KSPSolve(plain, b, x));
    PetscCall(KSPSolve(split, x, b));
  }
  PetscCall(KSPGetIterationNumber(split, &iterations));
  PetscCall(VecNorm(b, NORM_2, &norm));
  PetscCall(PetscPrintf(PETSC_COMM_WORLD, "%d %.10g\n", (int)iterations, (double)norm));
  return PetscFinalize();
}
