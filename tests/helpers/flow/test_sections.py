"""Areas against closed forms, and against quadrature of widths that are written out here."""

import math

import numpy as np
import pytest
from scipy.integrate import quad

from helpers.errors import InputError
from helpers.flow.sections import Box, Circular, Egg, Tabulated, segment_area

FILLINGS = [1e-12, 1e-8, 1e-4, 1.5e-4, 2e-4, 0.01, 0.157, 0.499, 0.5, 0.501, 0.9, 1 - 1e-6, 1.0]
SECTIONS = [Circular(1.2), Box(0.8, 1.2), Egg(1.2), Tabulated([0, 0.3, 1.2], [0.1, 0.9, 0.4])]


@pytest.mark.parametrize("diameter", [0.15, 1.798])
@pytest.mark.parametrize("filling", FILLINGS)
def test_segment_area_equals_quadrature(filling, diameter):
    depth = filling * diameter
    expected, _ = quad(
        lambda y: 2 * math.sqrt(y * (diameter - y)), 0, depth, epsabs=0, epsrel=1e-11, limit=200
    )
    assert segment_area(depth, diameter) == pytest.approx(expected, rel=1e-9, abs=0)


def test_segment_area_at_empty_half_and_full():
    areas = segment_area([-1, 0, 1, 2, 5], 2)
    assert areas == pytest.approx([0, 0, math.pi / 2, math.pi, math.pi], rel=1e-15)


def egg_width(y, r):
    if y < r / 5:
        return 2 * math.sqrt((r / 2) ** 2 - (r / 2 - y) ** 2)
    if y < 2 * r:
        return 2 * (math.sqrt(9 * r**2 - (2 * r - y) ** 2) - 2 * r)
    return 2 * math.sqrt(max(r**2 - (y - 2 * r) ** 2, 0))


@pytest.mark.parametrize("filling", [1e-4, 0.05, 1 / 15, 0.07, 0.5, 2 / 3, 0.8, 0.9999, 1])
def test_egg_equals_quadrature(filling):
    level, r = 1.5 * filling, 0.5
    joints = [y for y in (r / 5, 2 * r) if y < level]
    expected, _ = quad(egg_width, 0, level, args=(r,), points=joints, epsabs=0, epsrel=1e-10)
    assert Egg(1.5).area(level) == pytest.approx(expected, rel=1e-8)


def test_a_tabulated_trapezoid_has_its_closed_form():
    levels = np.array([0.0, 0.2, 0.7, 1.0])
    section = Tabulated([0, 0.5, 1], [1, 2, 3])
    assert section.area(levels) == pytest.approx(levels + levels**2)


@pytest.mark.parametrize("section", SECTIONS)
def test_the_surface_width_is_the_slope_of_the_area(section):
    levels = np.array([-0.1, 0.01, 0.2, 0.5, 0.9, 1.19, 1.3])
    slope = (section.area(levels + 1e-6) - section.area(levels - 1e-6)) / 2e-6
    assert section.surface_width(levels) == pytest.approx(slope, abs=1e-7)


@pytest.mark.parametrize("section", SECTIONS)
def test_sediment_surcharge_and_missing_levels(section):
    expected, _ = quad(section.surface_width, 0.1, 0.25)
    buried, wet, full, surcharged, missing = section.area(
        [0.05, 0.25, 1.2, 9, np.nan], sediment=0.1
    )
    assert buried == 0
    assert wet == pytest.approx(expected)
    assert surcharged == pytest.approx(full, rel=1e-12)
    assert np.isnan(missing)


def test_dimensions_are_broadcast():
    assert Circular(np.array([[1.0], [2.0]])).area([0.5, 9]).shape == (2, 2)


@pytest.mark.parametrize("length", [0, -1, math.nan, math.inf, "wide", None])
@pytest.mark.parametrize("make", [Circular, Egg, lambda length: Box(1, length)])
def test_a_dimension_must_be_a_positive_length(make, length):
    with pytest.raises(InputError, match="Give a"):
        make(length)


@pytest.mark.parametrize(
    ("levels", "widths", "message"),
    [
        ([0, 1], [1], "one width for each"),
        ([0], [1], "two levels"),
        ([0.1, 1], [1, 1], "rise from 0"),
        ([0, 1, 1], [1, 1, 2], "each level once"),
        ([0, 1], [1, -1], "negative"),
        ([0, 1], [0, 0], "all are zero"),
        ([0, "top"], [1, 1], "levels must be numbers"),
    ],
)
def test_a_bad_table_is_refused(levels, widths, message):
    with pytest.raises(InputError, match=message):
        Tabulated(levels, widths)


@pytest.mark.parametrize("section", SECTIONS, ids=lambda section: type(section).__name__)
def test_a_masked_level_or_sediment_gives_nan_in_a_plain_array(section):
    hidden = np.ma.masked_equal([0.5, 0.25], 0.25)
    for area in (section.area(hidden), section.area(1.0, sediment=hidden)):
        assert type(area) is np.ndarray
        assert np.isnan(area).tolist() == [False, True]
    assert section.area(hidden)[0] == section.area(0.5)
    assert np.isnan(section.area([hidden, hidden[::-1]])).tolist() == [[False, True], [True, False]]


def test_the_series_for_a_nearly_empty_pipe_keeps_twelve_digits():
    """Against ten terms of the Taylor series of θ − sin θ, just inside the switch at θ = 0.05."""
    angle = 0.049
    terms = ((-1) ** k * angle ** (2 * k + 3) / math.factorial(2 * k + 3) for k in range(10))
    area = segment_area(math.sin(angle / 4) ** 2, 1.0)
    assert area == pytest.approx(math.fsum(terms) / 8, rel=1e-12, abs=0)
