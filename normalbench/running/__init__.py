"""From a command's settings to its cases, and running those on MPI ranks."""
