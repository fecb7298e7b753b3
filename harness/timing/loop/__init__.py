"""The timing loop, on the MPI ranks: warming up, sampling and checking each solver."""
