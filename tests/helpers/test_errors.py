"""What every check of input shares."""

import numpy as np
import pytest

from helpers.errors import unmasked

HIDDEN = np.ma.masked_equal([1, -999], -999)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([HIDDEN, HIDDEN], [[1, np.nan], [1, np.nan]]),
        (([3, 4], HIDDEN), [[3, 4], [1, np.nan]]),
        ([[HIDDEN]], [[[1, np.nan]]]),
        (list(HIDDEN), [1, np.nan]),
        ([], []),
    ],
)
def test_masks_inside_lists_become_nan(given, expected):
    found = unmasked(given)
    assert type(found) is np.ndarray
    np.testing.assert_array_equal(found, expected)
