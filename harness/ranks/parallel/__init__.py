"""Clocks, memory, logs and failures, across the ranks of a communicator."""
