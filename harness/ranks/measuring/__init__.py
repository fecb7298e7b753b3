"""Running a plan: timing its solvers, and writing their records."""
