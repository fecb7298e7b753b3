"""Small pieces of English that messages and reports share, and the way a message reaches the user."""

import sys
from collections.abc import Sequence


def notice(text: str) -> None:
    print(f"normalbench: {text}", file=sys.stderr, flush=True)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else "".join(names)


def from_to(first: str, last: str) -> str:
    return first if first == last else f"{first} to {last}"


def percent(share: float) -> str:
    return f"{share:,.0%}" if share >= 0.1 else f"{share:.1%}"
