"""All that needs Firedrake. The rest of the harness imports it only for a finite element problem."""
