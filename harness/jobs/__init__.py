"""Running a job on the MPI ranks, with a module for each kind that is no race."""
