"""`--stack`: finding other installations of PETSc, racing them, and telling what differs."""
