"""The linear systems of the cases: `systems` has what all have, and `fem` all that needs Firedrake."""
