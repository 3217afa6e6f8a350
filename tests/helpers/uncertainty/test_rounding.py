"""Rounding as JCGM 100, 7.2.6 asks, against results rounded by hand."""

import decimal
import math

import numpy as np
import pytest

from helpers import InputError
from helpers.uncertainty import Normal, format_interval, format_result, gum, round_result


@pytest.mark.parametrize(
    ("value", "u", "text"),
    [
        (-0.001, 0.5, "0.00 ± 0.50"),
        (5, 999.6, "0 ± 1000"),
        (np.float32(2.5), np.int64(12), "2 ± 12"),
        (50_000_838.2, 31.66, "50,000,838 ± 32"),
        (6.02214e23, 1.2e20, "(6.0221 ± 0.0012)e23"),
        (0.1 + 0.2, 0, "0.3 ± 0"),
    ],
)
def test_formats(value, u, text):
    assert format_result(value, u) == text


def test_one_digit_carries_too():
    assert format_result(12.34, 0.96, "L", digits=1) == "12 ± 1 L"
    assert format_interval((10.46, 14.22), 0.96, "L", digits=1) == "10 to 14 L"


def test_u_keeps_two_digits_at_any_scale():
    rng = np.random.default_rng(1)
    for u in 10 ** rng.uniform(-200, 200, 300):
        value = u * rng.uniform(-1000, 1000)
        rounded_value, rounded_u = round_result(value, u)
        assert rounded_u == float(f"{u:.1e}")
        assert abs(rounded_value - value) <= 0.0501 * rounded_u


def test_the_callers_decimal_context_is_ignored():
    with decimal.localcontext(prec=2, rounding=decimal.ROUND_UP):
        assert format_result(12345.61, 1.21) == "12,345.6 ± 1.2"


@pytest.mark.parametrize(("value", "u"), [(1, -1), (math.nan, 1), (1, math.inf)])
def test_what_is_no_result_is_refused(value, u):
    with pytest.raises(InputError):
        format_result(value, u)


def test_displays_have_true_minus_signs_but_leave_names_and_exponents_alone():
    shown = str(gum(lambda **x: -1e-9 * x["F-1"], {"F-1": Normal(2, 0.1)}))
    assert "−2.00e-9, 95 % interval −2.20e-9 to −1.80e-9" in shown
    assert "−1e-09" in shown
    assert "F-1" in shown
