"""`record`, `tune -- COMMAND` and `apply`: a user's own program, with a library in front of its PETSc.

The harness knows only how to read a recording. Nothing here starts MPI.
"""
