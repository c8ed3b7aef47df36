"""Lanes against NumPy."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from segment import hamfcm
from segment.runtime import lanes
from segment.runtime.lanes import WIDTH, exp2, load, log2, quick_exp2, store
from tests.helpers import blobs


def applied(function, values):
    @numba.njit
    def apply_in_place(row):
        for i in range(0, len(row), WIDTH):
            store(function(load(row, i)), row, i)

    row = np.pad(values, (0, -len(values) % WIDTH), "edge")
    apply_in_place(row)
    return row[: len(values)]


def test_log2_and_exp2_keep_their_error_bounds():
    values = np.append(np.geomspace(1e-37, 1e38, 200_000), np.linspace(0.5, 2, 200_000)).astype(np.float32)
    exponents = np.append(np.linspace(-79.99, 0, 400_000), [-80, -1e30]).astype(np.float32)
    logs, powers = applied(log2, values), applied(exp2, exponents)
    assert_allclose(logs, np.log2(values.astype(float)), rtol=1.2e-7, atol=2e-7)
    assert_allclose(powers[:-2], np.exp2(exponents[:-2].astype(float)), rtol=3e-7)
    assert powers[-2:].tolist() == [0, 0]


def test_quick_exp2_is_right_to_five_digits():
    exponents = np.append(np.linspace(-80, 0, 400_000), -1e30).astype(np.float32)
    powers = applied(quick_exp2, exponents)
    assert_allclose(powers, np.exp2(np.maximum(exponents, -80).astype(float)), rtol=4e-6)


def test_operators_take_lanes_and_numbers_on_either_side():
    @numba.njit
    def work(rows):
        a, b = load(rows, 0, 0), load(rows, 1, 0)
        store((2 - a) / b + a * 0.5, rows, 2, 0)
        store(lanes.where(a < b, lanes.sqrt(lanes.magnitude(a)), min(max(b, -1), 1)), rows, 3, 0)
        store(lanes.to_float((lanes.to_integer(a * 100) << 3 >> 1) & 60), rows, 4, 0)
        return lanes.least_of(a), lanes.greatest_of(a), lanes.sum_of(a)

    rows = np.random.default_rng(0).normal(size=(5, WIDTH)).astype(np.float32)
    a, b = rows[:2].copy()
    assert_allclose(work(rows), [a.min(), a.max(), a.sum()], atol=1e-5)
    assert_allclose(rows[2], (2 - a) / b + a * 0.5, rtol=1e-6)
    assert_array_equal(rows[3], np.where(a < b, np.sqrt(abs(a)), b.clip(-1, 1)))
    assert_array_equal(rows[4], ((a * 100).astype(int) << 2) & 60)


def test_copied_rows_come_back_as_columns():
    @numba.njit
    def look_up(table, rows, found, columns):
        lanes.copy_rows(table, rows, WIDTH, found)
        for number, column in enumerate(lanes.columns_of(found)):
            store(column, columns, number, 0)

    random = np.random.default_rng(0)
    table, rows = (
        random.integers(-(2**31), 2**31, (99, 4), np.int32),
        random.integers(99, size=2 * WIDTH, dtype=np.int32),
    )
    columns = np.empty((4, WIDTH), np.int32)
    look_up(table, rows, np.empty(4 * WIDTH, np.int32), columns)
    assert_array_equal(columns, table[rows[WIDTH:]].T)


@pytest.mark.parametrize("other", [np.float64, np.int32])
def test_lanes_of_two_types_do_not_mix(other):
    add = numba.njit(lambda one, two: lanes.sum_of(load(one, 0) + load(two, 0)))
    with pytest.raises(numba.TypingError):
        add(np.zeros(WIDTH, np.float32), np.zeros(WIDTH, other))


@pytest.mark.slow
def test_a_processor_without_wide_vectors_gives_the_same_fit(tmp_path):
    points, start = blobs(0, 700, 3, 9)
    np.savez(tmp_path / "given.npz", points=points, init=start)
    code = (
        "import numpy, segment;"
        "numpy.save('centers', segment.hamfcm(c=9, max_iter=3, **numpy.load('given.npz')).centers)"
    )
    plainest = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": "", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=os.environ | plainest, check=True)
    assert_allclose(
        np.load(tmp_path / "centers.npy"), hamfcm(points, 9, init=start, max_iter=3).centers, atol=1e-3
    )


@pytest.mark.parametrize("row", [np.zeros(2 * WIDTH, np.float32)[::2], np.zeros(WIDTH)])
def test_what_would_be_misread_does_not_compile(row):
    with pytest.raises(numba.TypingError):
        numba.njit(lambda row: lanes.sum_of(load(row, 0)))(row)


def test_lanes_are_thinned_out_doubled_and_summed_by_fours():
    @numba.njit
    def rearrange(row, result):
        store(lanes.evens(load(row, 0), load(row, WIDTH)), result, 0, 0)
        store(lanes.doubled(load(row, 0)), result, 1, 0)
        lanes.store_fours(load(row, 0), result, 2, 1)

    row, result = np.arange(2 * WIDTH, dtype=np.float32) ** 2, np.zeros((3, WIDTH), np.float32)
    rearrange(row, result)
    assert_array_equal(result[0], row[::2])
    assert_array_equal(result[1], np.interp(np.arange(WIDTH) / 2, range(2 * WIDTH), row))
    assert_array_equal(np.trim_zeros(result[2], "b"), [0, *row[:WIDTH].reshape(-1, 4).sum(axis=1)])
