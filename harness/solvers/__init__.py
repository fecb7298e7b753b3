"""The addresses of classes that PETSc options name. Users have pasted them, so they never move."""
