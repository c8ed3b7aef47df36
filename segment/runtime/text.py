"""Users' text, made safe to show."""

import unicodedata
from collections.abc import Iterable

_INVISIBLE = ("Cc", "Cs", "Zl", "Zp")
_REORDERING = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"


def printable(text: str) -> str:
    """Spell out what would steer a terminal, break a line or reorder it, and bytes that are not text."""
    if text.isprintable():
        return text
    return "".join(
        ascii(letter)[1:-1] if letter in _REORDERING or unicodedata.category(letter) in _INVISIBLE else letter
        for letter in text
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def percent(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else f"{share:.0%}"


def listed(items: Iterable[str]) -> str:
    """The items as a sentence lists them: a, b and c."""
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last
