"""The hedge algebra that turns relative distances into words, and words into reliabilities."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from segment.runtime.arrays import Array

GENERATORS = ("small", "big")
HEDGES = ("less", "possibly", "more", "very")
WORDS = GENERATORS + HEDGES
MAX_HEDGES = 3

Words = tuple[str, ...]


def _left_to_right(term: Words, sign: int) -> Iterator[Words]:
    """Walk the interval of `term`, yielding each term at its value and the cells that lie between.

    Cells are the terms with one hedge too many. They tile [0, 1], in an order that no measure changes.
    """
    if len(term) > MAX_HEDGES + 1:
        yield term
        return
    up = -sign if term[0] == "possibly" else sign
    for position, hedge in enumerate(HEDGES[::up]):
        if position == 2:  # where "possibly" meets "more"
            yield term
        yield from _left_to_right((hedge, *term), up if hedge in ("more", "very") else -up)


def _word_counts(terms: list[Words]) -> Array:
    return np.array([[term.count(word) for word in WORDS] for term in terms], float)


_WALK = [*_left_to_right(("small",), -1), *_left_to_right(("big",), +1)]
_IS_CELL = np.array([len(words) > MAX_HEDGES + 1 for words in _WALK])
_TERM_STOPS = np.flatnonzero(~_IS_CELL)
_WALK_WORDS = _word_counts(_WALK)
_TERM_WORDS = _WALK_WORDS[_TERM_STOPS]
_TERMS = tuple(" ".join(_WALK[stop]) for stop in _TERM_STOPS)
_TERM_INDEX = {term: index for index, term in enumerate(_TERMS)}


class TermTable(NamedTuple):
    """The value and the fuzziness of every term, in order of value."""

    values: Array
    fuzziness: Array


def term_table(measures: Array) -> TermTable:
    """Tabulate the algebra whose six measures are given in the order of `WORDS`."""
    lengths = np.exp(_WALK_WORDS @ np.log(measures))  # fm(h x) = μ(h) · fm(x)
    return TermTable((lengths * _IS_CELL).cumsum()[_TERM_STOPS], lengths[_TERM_STOPS])


def tune_measures(measures: Array, term_errors: Array) -> Array:
    """Equation 14: each word gains the mean error of the terms that use it, once per use."""
    grown: Array = measures + term_errors @ _TERM_WORDS
    grown[:2] /= grown[:2].sum()
    grown[2:] /= grown[2:].sum()
    return grown


@dataclass(frozen=True)
class HedgeAlgebra:
    """Terms such as "very more small", each with a value in [0, 1] and a fuzziness.

    Parameters
    ----------
    small : float
        fm(small); fm(big) is the rest of 1.
    less, possibly, more, very : float
        The measures of the hedges, which sum to 1.

    Examples
    --------
    >>> algebra = HedgeAlgebra(small=0.4, less=0.3, possibly=0.1, more=0.2, very=0.4)
    >>> round(algebra.value("very small"), 3), round(algebra.fuzziness("very small"), 3)
    (0.096, 0.16)
    >>> algebra.inverse(0.508)
    'less big'
    """

    small: float = 0.5
    less: float = 0.25
    possibly: float = 0.25
    more: float = 0.25
    very: float = 0.25

    terms: ClassVar[tuple[str, ...]] = _TERMS
    """All 170 terms, from the least value to the greatest."""

    def __post_init__(self) -> None:
        for word, measure in self.measures.items():
            if not 0 < measure < 1:
                raise ValueError(f"the measure of {word!r} is {measure}; give a number between 0 and 1")
        total = self.less + self.possibly + self.more + self.very
        if abs(total - 1) > 1e-6:
            raise ValueError(f"less, possibly, more and very sum to {total:g}; make them sum to 1")

    @property
    def big(self) -> float:
        return 1 - self.small

    @property
    def measures(self) -> dict[str, float]:
        """The six measures by name."""
        return {word: getattr(self, word) for word in WORDS}

    def value(self, term: str) -> float:
        """v(term): the point of [0, 1] that the term stands for."""
        return float(self._table.values[_index_of(term)])

    def fuzziness(self, term: str) -> float:
        """fm(term): the length of the term's interval."""
        return float(self._table.fuzziness[_index_of(term)])

    def inverse(self, value: float) -> str:
        """v⁻¹(value): the term whose value is nearest."""
        return self.terms[int(self._nearest(np.asarray(value, float)))]

    def tuned(self, values: ArrayLike, weights: ArrayLike | None = None) -> "HedgeAlgebra":
        """The algebra after one tuning step on `values` (equations 13 and 14), with a weight for each."""
        targets = np.asarray(values, float).ravel()
        shares = np.ones(targets.size) if weights is None else np.asarray(weights, float).ravel()
        if shares.shape != targets.shape or not (shares >= 0).all() or not 0 < shares.sum() < np.inf:
            raise ValueError("give at least one value, and one weight of 0 or more for each, not all 0")
        nearest = self._nearest(targets)
        errors = np.abs(self._table.values[nearest] - targets) * shares / shares.sum()
        measures = np.array(list(self.measures.values()))
        return algebra_from(tune_measures(measures, np.bincount(nearest, errors, len(self.terms))))

    @cached_property
    def _table(self) -> TermTable:
        return term_table(np.array(list(self.measures.values())))

    def _nearest(self, targets: Array) -> Array:
        if not np.isfinite(targets).all():
            raise ValueError("a value is NaN or infinite; give numbers from 0 to 1")
        values = self._table.values
        return np.searchsorted((values[:-1] + values[1:]) / 2, targets)


def algebra_from(measures: Array) -> HedgeAlgebra:
    small, _big, *hedges = measures.tolist()
    return HedgeAlgebra(small, *hedges)


def _index_of(term: str) -> int:
    try:
        return _TERM_INDEX[" ".join(term.split())]
    except KeyError:
        raise ValueError(
            f"{term!r} is not a term; put up to {MAX_HEDGES} of {', '.join(HEDGES)} before small or big"
        ) from None
