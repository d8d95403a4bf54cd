"""Joining matrices, and finding their largest number."""

import numpy as np
import pytest

from streamcore.compute.distances import largest_magnitude
from streamcore.items.columns import concat, frozen

MATRIX = frozen(np.arange(60.0).reshape(20, 3))


def test_consecutive_rows_of_one_matrix_are_joined_without_a_copy():
    joined = concat([MATRIX[2:3], MATRIX[3:9], MATRIX[9:15]])
    assert np.array_equal(joined, MATRIX[2:15]) and np.shares_memory(joined, MATRIX)


@pytest.mark.parametrize(
    "parts",
    [
        (MATRIX[:3], MATRIX[4:9]),
        (MATRIX[3:9], MATRIX[:3]),
        (MATRIX[:3], MATRIX[3:9:2]),
        (MATRIX[:3, :2], MATRIX[2:5, :2]),
        (MATRIX[:3], MATRIX[3:9].view(np.int64)),
    ],
)
def test_any_other_rows_are_joined_as_numpy_joins_them(parts):
    assert np.array_equal(concat(parts), np.concatenate(parts))


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
@pytest.mark.parametrize("odd", [-70.5, 70.5, np.inf, -np.inf, np.nan, -np.nan, -0.0])
def test_the_largest_magnitude_is_numpys(dtype, odd):
    matrix = MATRIX.astype(dtype)
    matrix[11, 1] = odd
    for each in (matrix, matrix.T, matrix[:0]):
        np.testing.assert_equal(largest_magnitude(each), float(np.abs(each).max(initial=0)))
