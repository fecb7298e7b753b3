"""A setting is one field of a model. Its name is the study's key and Python's keyword, and a `Flag` in its
annotation puts it on the command line.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Flag:
    """A flag with no `metavar` is a switch. One with `many` values may also be given several times if it
    `adds`. `names` are its spellings, if they are not the field's own name. `group` heads it in `--help`.
    """

    group: str
    metavar: str
    help: str
    many: bool = False
    adds: bool = False
    names: tuple[str, ...] = ()


PROBLEM = "what to solve (each flag replaces the study's own value)"
MATRIX = "with a matrix file as --problem"
TIMING, SPECTRA, RUNNING, LAUNCHING = "timing", "spectra", "running", "starting the ranks"
