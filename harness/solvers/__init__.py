"""The built-in solvers. Users have pasted the addresses of `smoother` and `schur`, so those never move."""
