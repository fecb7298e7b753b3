"""A task is one case's work on the ranks: building and inspecting its system, and keeping its record safe."""
