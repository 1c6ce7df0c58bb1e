"""Counts and lists as messages spell them."""

from collections.abc import Iterable, Sequence
from itertools import islice

_SHOWN = 5


def counted(count: int, noun: str) -> str:
    """Return "1 row" or "1,200 rows"."""
    return f"{count:,} {noun}{'' if count == 1 or noun.endswith('s') else 's'}"


def joined(items: Sequence[str]) -> str:
    """Return "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def some(items: Iterable[str], total: int) -> str:
    """Return the first few of `total` items as a list in a sentence."""
    shown = list(islice(items, _SHOWN))
    return joined(shown + [f"{total - len(shown):,} more"] * (total > len(shown)))


def listed(names: Sequence[str], most: int = 8) -> str:
    """Return a user's names, quoted and cut short, as a list for a message."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(name[:60]) for name in names[:most]) + rest
