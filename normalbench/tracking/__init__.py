"""Launching and correcting the measurements that asv tracks.

These modules run in asv's environment, which has another commit of normalbench, or none. So
they import each other by relative names, and import nothing else of the package.
"""
