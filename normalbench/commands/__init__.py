"""The sub-commands. Each has `add_NAME_arguments`, and `run_NAME`, whose docstring is its help.

A command imports its machinery only when it runs, so that `--help` is instant.
"""
