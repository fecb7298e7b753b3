"""Measuring the commits of a user's repository: `track`, and what its asv suite starts for each commit."""
