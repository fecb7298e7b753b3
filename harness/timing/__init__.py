"""Racing the solvers of one system. Its `rules` need no MPI, and its `loop` runs on the ranks."""
