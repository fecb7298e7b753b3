"""The spectrum of a preconditioned operator. `analyses/` has one module for each family of Krylov methods."""
