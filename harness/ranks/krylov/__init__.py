"""Driving a Krylov method to the shared stopping test. Creating a solver is its set-up."""
