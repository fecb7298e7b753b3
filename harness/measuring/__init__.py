"""Running a plan on the MPI ranks: timing its solvers, and writing their records."""
