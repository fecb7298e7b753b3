"""Exact solvers for the Riesz matrix, which CGNR applies hundreds of times after one set-up."""
