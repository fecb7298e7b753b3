"""Solvers from packages that may be installed beside us. Each runs on one rank and one thread."""
