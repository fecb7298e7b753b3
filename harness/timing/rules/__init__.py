"""The rules of a race, which need no MPI: who is sampled next, and who has clearly lost."""
