"""Launching and correcting the measurements that asv tracks.

These modules time another commit's normalbench, through its command line and its stored records alone. So
they import each other by relative names, and import nothing else of the package.
"""
