"""Approximate inverses from PETSc options, with our geometric levels and our smoother."""
