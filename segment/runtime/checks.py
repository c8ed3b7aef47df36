"""Argument checks that the library and the command share. Each error states the cause and the fix."""

from numbers import Integral, Real
from typing import Any

MAX_EXPONENT = 1000


def whole_number(name: str, value: object, low: int, high: int | None = None, also: str = "") -> int:
    """The value, if it is a whole number within these bounds. `also` ends the error's advice."""
    if isinstance(value, Integral) and not isinstance(value, bool):
        number = int(value)
        if number >= low and (high is None or number <= high):
            return number
    allowed = f"of {low} or more" if high is None else f"from {low} to {high}"
    raise ValueError(f"{name} is {value!r}; give a whole number {allowed}{also}")


def exponent(name: str, value: object) -> float:
    """The value, if it can be a fuzzy exponent."""
    if isinstance(value, Real) and 1 < float(value) <= MAX_EXPONENT:
        return float(value)
    raise ValueError(f"{name} is {value!r}; give an exponent greater than 1 and at most {MAX_EXPONENT}")


def exponent_range(m_min: object, m_max: object, names: tuple[str, str]) -> tuple[float, float]:
    """The two values, if they are exponents in rising order."""
    low, high = exponent(names[0], m_min), exponent(names[1], m_max)
    if low > high:
        raise ValueError(f"{names[0]} ({low:g}) is above {names[1]} ({high:g}); lower it or swap the two")
    return low, high


def is_plain_state(state: dict[str, Any], noun: str) -> bool:
    """Whether a pickle holds plain data of format 1, not an old release's objects. A later is an error."""
    if state.get("format", 1) != 1:
        raise ValueError(f"the {noun} was pickled by a newer version of segment; upgrade segment to load it")
    return "format" in state
