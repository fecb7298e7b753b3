"""Numbers as a sentence has them."""

from collections.abc import Sequence

from reports.content import power


def figure(value: float, digits: int = 2) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,g}" if not rounded or 1e-2 <= abs(rounded) < 1e5 else power(value)


def duration(seconds: float, digits: int = 3) -> str:
    return f"{figure(seconds, digits)} s" if seconds >= 0.1 else f"{figure(1000 * seconds, digits)} ms"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)
