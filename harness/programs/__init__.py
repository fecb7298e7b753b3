"""Running a user's own program, unchanged, with a library in front of its PETSc. Nothing here starts MPI."""
