import numpy as np
import pytest

from segment import HedgeAlgebra
from tests import oracle

EXAMPLE = HedgeAlgebra(small=0.4, less=0.3, possibly=0.1, more=0.2, very=0.4)


@pytest.fixture(params=range(10))
def algebra(request):
    random = np.random.default_rng(request.param)
    return HedgeAlgebra(random.uniform(0.1, 0.9), *random.dirichlet([3] * 4))


@pytest.mark.parametrize(
    ("term", "value", "fuzziness"),
    [
        ("very small", 0.096, 0.16),
        ("small", 0.24, 0.4),
        ("very less big", 0.4432, 0.072),
        ("less big", 0.508, 0.18),
        ("possibly big", 0.604, 0.06),
        ("big", 0.64, 0.6),
        ("less very big", 0.8032, 0.072),
        ("very very big", 0.9424, 0.096),
    ],
)
def test_worked_example(term, value, fuzziness):
    assert (EXAMPLE.value(term), EXAMPLE.fuzziness(term)) == pytest.approx((value, fuzziness))


def test_all_terms_match_the_oracle(algebra):
    expected = oracle.terms(algebra.measures)
    assert len(algebra.terms) == len(expected) == 170
    for term in algebra.terms:
        assert (algebra.value(term), algebra.fuzziness(term)) == pytest.approx(expected[tuple(term.split())])


def test_terms_keep_their_order_under_any_measures(algebra):
    assert (np.diff([0, *map(algebra.value, algebra.terms), 1]) > 0).all()


def test_children_share_their_parents_fuzziness(algebra):
    for term in (term for term in algebra.terms if len(term.split()) < 4):
        children = sum(algebra.fuzziness(f"{hedge} {term}") for hedge in oracle.HEDGES)
        assert children == pytest.approx(algebra.fuzziness(term))


def test_inverse_gives_the_nearest_term(algebra):
    values = np.array([algebra.value(term) for term in algebra.terms])
    for target in [*values, *np.random.default_rng(0).random(100), 0, 1]:
        assert algebra.inverse(target) == algebra.terms[np.abs(values - target).argmin()]


def test_tuning_adds_the_error_to_each_use_of_a_word():
    tuned = EXAMPLE.tuned([EXAMPLE.value("very very big") + 0.0001])
    assert (tuned.big, tuned.very) == pytest.approx((0.6001 / 1.0001, 0.4002 / 1.0002), abs=1e-12)


def test_tuning_weights_equal_repeats(algebra):
    weighted, repeated = algebra.tuned([0.1, 0.7], [1, 2]), algebra.tuned([0.1, 0.7, 0.7])
    assert weighted.measures == pytest.approx(repeated.measures)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: HedgeAlgebra(small=1), "between 0 and 1"),
        (lambda: HedgeAlgebra(very=0.5), "sum to 1"),
        (lambda: EXAMPLE.value("rather big"), "not a term"),
        (lambda: EXAMPLE.inverse(float("nan")), "NaN"),
        (lambda: EXAMPLE.tuned([0.5], [0]), "weight"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
