"""Starting ranks and watching over them, so that a crash costs one case at most. Nothing here imports MPI.

A supervisor starts workers through the launcher and restarts them when they die. Under the user's own
`mpiexec` there is only the worker.
"""
