"""The sum of one meter's volumes."""

import pytest

from helpers import InputError
from helpers.flow.volumes import total_volume


def test_a_loggers_code_for_a_missing_value_is_no_volume():
    """Volumes from 10³⁰ up are refused."""
    assert total_volume([9e29]).volume == 9e29
    with pytest.raises(InputError, match="finite numbers"):
        total_volume([58, 1e30])


def test_the_printed_budget_is_that_worked_by_hand():
    """2 % of √(300² + 400²) is 10 m³: 1.4 % of 700 m³, and 100/149 of the variance."""
    lines = str(total_volume([300, 400], random=0.02, systematic=0.01)).splitlines()
    assert lines[-2].split() == ["random", "10", "1.4", "67.1"]
    assert lines[-1].split() == ["systematic", "7.0", "1.0", "32.9"]


def test_the_interval_is_normal_about_the_sum():
    """By hand, u = 2 % of √(300² + 400²) = 10 m³, and the tables give k = 1.96."""
    assert total_volume([300, 400], random=0.02).interval == pytest.approx((680.4, 719.6), abs=1e-3)
