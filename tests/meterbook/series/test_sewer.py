"""Flows and volumes of a sewer, against closed forms and brute-force Monte Carlo."""

import numpy as np
import pytest

from helpers import InputError
from helpers.flow.sections import Box, Circular, Egg, Tabulated
from meterbook.series import SiteError, sewer_flow

NAN = np.nan
STEP = 900.0
FACTOR = SiteError("factor", "velocity", relative=0.05)
ZERO = SiteError("zero", "depth", absolute=0.005)


def clock(count):
    return np.datetime64("2024-01-01T00:00") + np.arange(count) * np.timedelta64(15, "m")


def circle(depth, diameter):
    """The segment in its textbook form, which the package does not use."""
    r, h = diameter / 2, np.clip(depth, 0, diameter)
    return r**2 * np.arccos(1 - h / r) - (r - h) * np.sqrt(h * (diameter - h))


def test_every_awkward_reading_is_handled_and_flagged():
    cases = {
        "no_depth": (NAN, 1.0, NAN),
        "impossible_depth": (-5.0, 1.0, NAN),
        "negative_depth": (-0.01, 1.0, 0.0),
        "dry": (0.0, NAN, 0.0),
        "velocity_dropout": (0.5, NAN, NAN),
        "reverse_flow": (0.5, -1.0, -1.0),
        "standing": (0.1, 0.0, 0.0),
        "surcharged": (3.0, 1.0, 2.0),
    }
    depth, velocity, flow = np.transpose(list(cases.values()))
    found = sewer_flow(Box(2, 1), depth, velocity, [ZERO])
    np.testing.assert_allclose(found.flow, flow)
    for row, name in enumerate(cases):
        assert np.flatnonzero(found.flags[name]).tolist() == [row], name
    for values in (found.u, *found.interval):
        assert (np.isnan(values) == np.isnan(flow)).all()


def test_a_box_has_the_budget_of_the_closed_form():
    errors = [
        FACTOR,
        ZERO,
        SiteError("width", "width", absolute=0.01),
        SiteError("bed", "sediment", absolute=0.02),
        SiteError("waves", "depth", absolute=0.01, correlation_time=0),
    ]
    flows = sewer_flow(Box(2, 1), np.full(100, 0.5), 1.5, errors, sediment=0.1)
    total, length = flows.total(clock(100)), 1.5 * 100 * STEP
    assert total.volume == pytest.approx(2 * 0.4 * length)
    per_length = {"factor": 0.04, "zero": 0.01, "width": 0.004, "bed": 0.04, "waves": 0.02 / 10}
    expected = {name: x * length for name, x in per_length.items()}
    assert total.budget == pytest.approx(expected | {"sampling": 0, "gaps": 0, "drop-outs": 0})
    assert total.u == pytest.approx(np.hypot.reduce(list(expected.values())))


def test_shared_errors_cancel_with_reverse_flow_but_a_velocity_offset_does_not():
    offset = SiteError("offset", "velocity", absolute=0.01)
    velocity = np.repeat([1.0, -1.0], 50)
    total = sewer_flow(Box(2, 1), np.full(100, 0.5), velocity, [FACTOR, ZERO, offset]).total(
        clock(100)
    )
    assert [total.volume, total.budget["factor"], total.budget["zero"]] == pytest.approx([0, 0, 0])
    assert total.budget["offset"] == pytest.approx(0.01 * 100 * STEP)


def test_a_surcharged_pipe_is_deaf_to_the_depth_and_not_to_the_diameter():
    bore = SiteError("bore", "diameter", relative=0.01)
    flows = sewer_flow(Circular(1), [2.0], [1.0], [ZERO, bore])
    assert flows.budget["zero"] == 0
    assert flows.budget["bore"] == pytest.approx(0.02 * np.pi / 4)


def test_a_depth_from_the_crown_shares_the_height_and_scales_with_the_distance():
    errors = [SiteError("h", "height", absolute=0.01), SiteError("c", "depth", relative=0.01)]
    for from_crown, expected in ((True, [0.02, -0.016]), (False, [0, 0.004])):
        budget = sewer_flow(Box(2, 1), [0.2], [1.0], errors, from_crown=from_crown).budget
        assert [budget["h"][0], budget["c"][0]] == pytest.approx(expected)


@pytest.mark.parametrize("depth", [0.0, 0.004, 0.02, 0.5, 0.998])
def test_one_error_gives_the_exact_interval_however_curved_the_area(depth):
    flows = sewer_flow(Circular(1), np.full(8, depth), 1.0, [ZERO])
    exact = circle(depth + 0.005 * np.array([-1.959964, 1.959964]), 1)
    assert [end[0] for end in flows.interval] == pytest.approx(exact, rel=1e-5)
    total = flows.total(clock(8))
    assert total.interval == pytest.approx(8 * STEP * exact, rel=1e-5, abs=1e-9)
    assert any("lopsided" in text for text in total.warnings) == (depth in (0.0, 0.004, 0.998))


@pytest.mark.parametrize(
    ("shape", "mean_depth", "bed"),
    [
        ("circle", 0.15, 0.0),
        ("circle", 0.03, 0.0),
        ("circle", 0.15, 0.05),
        ("circle", 0.55, 0.05),
        ("egg", 0.15, 0.05),
        ("box", 0.55, 0.0),
        ("table", 0.2, 0.05),
    ],
)
def test_the_total_and_the_band_agree_with_brute_force(shape, mean_depth, bed):
    rng, count, trials = np.random.default_rng(1), 24, 40_000
    phase = np.linspace(0, 2 * np.pi, count)
    depth, velocity = mean_depth * (1 + 0.6 * np.sin(phase)), 0.5 + 0.6 * np.sin(phase)
    table = Tabulated([0, 0.2, 0.6], [0.1, 0.6, 0.6])
    section, dimension, area = {
        "circle": (Circular(0.6), "diameter", circle),
        "egg": (Egg(0.6), "height", lambda h, size: Egg(size).area(h)),
        "box": (Box(1, 0.6), "height", lambda h, size: np.clip(h, 0, size)),
        "table": (table, "width", lambda h, size: table.area(h) * size / 0.6),
    }[shape]
    errors = [
        FACTOR,
        ZERO,
        SiteError("size", dimension, absolute=0.006),
        SiteError("bed", "sediment", relative=0.1),
        SiteError("waves", "depth", absolute=0.003, correlation_time=0),
        SiteError("eddies", "velocity", relative=0.05, correlation_time=0),
    ]
    flows = sewer_flow(section, depth, velocity, errors, sediment=bed)
    total = flows.total(clock(count), averaged=True)

    factor, zero, size, silt = rng.normal(size=(4, trials, 1))
    waves, eddies = rng.normal(size=(2, trials, count))
    size = 0.6 + 0.006 * size
    wet = area(depth + 0.005 * zero + 0.003 * waves, size) - area(bed * (1 + 0.1 * silt), size)
    drawn = velocity * (1 + 0.05 * factor + 0.05 * eddies) * np.maximum(wet, 0)
    volumes = STEP * drawn.sum(axis=1)

    # The standard error of a standard deviation is 0.35 % here, and that of a share 0.08 %.
    assert total.u == pytest.approx(volumes.std(), rel=0.02)
    assert np.mean(volumes < total.interval[0]) == pytest.approx(0.025, abs=0.005)
    assert np.mean(volumes > total.interval[1]) == pytest.approx(0.025, abs=0.005)
    inside = (drawn >= flows.interval[0]) & (drawn <= flows.interval[1])
    assert inside.mean(axis=0).min() > 0.94
    assert inside.mean() < 0.96


def test_periods_add_up_and_share_their_errors():
    depth = 0.3 + 0.1 * np.sin(np.arange(96 * 5) / 15)
    velocity = 2 * depth
    depth[200:210], velocity[280:300] = NAN, NAN
    total = sewer_flow(Circular(1), depth, velocity, [FACTOR, ZERO]).total(clock(480), per="day")
    for key in ("volume", "measured_volume", "filled_volume", "missing_time"):
        assert sum(getattr(day, key) for day in total.periods) == pytest.approx(getattr(total, key))
    assert total.missing_time == 30 * STEP
    assert total.budget["factor"] == pytest.approx(0.05 * total.volume)
    assert sum(day.budget["zero"] for day in total.periods) == pytest.approx(
        total.budget["zero"], rel=1e-3
    )


def test_the_bias_of_noise_in_shallow_water_is_reported():
    """For A ∝ h^1.5, noise σ adds (3/8)(σ/h)² of the area."""
    waves = SiteError("waves", "depth", absolute=0.004, correlation_time=0)
    total = sewer_flow(Circular(10), np.full(5000, 0.04), 1.0, [waves]).total(clock(5000))
    (warning,) = total.warnings
    stated = float(warning.split("about ")[1].split()[0])
    assert stated == pytest.approx(3 / 8 * 0.1**2 * total.volume, rel=0.02)
    assert "too large" in warning


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"depth": [0.1, 0.2], "velocity": [1, 1, 1]}, "equally long"),
        ({"depth": []}, "equally long"),
        ({"velocity": [np.inf]}, "velocity of reading 1"),
        ({"times": clock(2)}, "one time for each"),
        ({"depth": [0.1, 0.2], "times": clock(2)[::-1]}, "ascending"),
        ({"sediment": 1.0}, "room for water"),
        ({"errors": [ZERO, ZERO]}, "own name"),
        ({"errors": [SiteError("x", "width", absolute=0.01)]}, "no 'width'"),
        ({"errors": [SiteError("x", "diameter", absolute=3)]}, "quarter"),
        ({"dropouts": "estimated"}, "Did you mean 'estimate'"),
        ({"section": Circular(np.ones(2))}, "one number"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        sewer_flow(**{"section": Circular(1), "depth": [0.1], "velocity": [1.0]} | arguments)


def test_a_negative_error_is_refused():
    with pytest.raises(InputError, match="0 or more"):
        SiteError("x", "depth", absolute=-1)
