"""A bundle: results, with all that is needed to measure them again somewhere else."""
