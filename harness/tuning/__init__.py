"""`tune`: a strategy that proposes cases to the runner, its journal, and its finals."""
