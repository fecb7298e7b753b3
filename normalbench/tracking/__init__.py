"""The asv suite: the benchmarks that asv finds, and their requests to the code in normalbench/commits.

These modules run in asv's own environment, and a tracked repository reaches them through a link to this
folder. So they import each other by relative names, and otherwise only the standard library.
"""
