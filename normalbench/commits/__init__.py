"""Measuring the commits of a repository: `track`, and the answers to the requests of the asv suite."""
