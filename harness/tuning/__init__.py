"""`tune`, on the supervisor's side: the search, its journal, and the ranks that try each solver."""
