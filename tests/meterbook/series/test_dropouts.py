"""Velocities that the sensor failed to give, against those that were hidden from it."""

import numpy as np
import pandas as pd
import pytest

from helpers import InputError
from helpers.flow.sections import Circular
from meterbook.series import sewer_flow

PIPE = Circular(1.0)
COUNT = 96 * 14
TIMES = np.datetime64("2024-01-01T00:00") + np.arange(COUNT) * np.timedelta64(15, "m")
DEPTH = 0.25 + 0.1 * np.sin(2 * np.pi * np.arange(COUNT) / 96)
VELOCITY = 2 * DEPTH ** (2 / 3)


def hiding(velocity, rows, mark=np.nan):
    hidden = velocity.copy()
    hidden[rows] = mark
    return hidden


@pytest.mark.parametrize("mark", [np.nan, 0.0])
def test_a_dropout_is_estimated_and_counts_as_filled(mark):
    rows = slice(500, 560)
    true = 900 * VELOCITY * PIPE.area(DEPTH)
    flows = sewer_flow(PIPE, DEPTH, hiding(VELOCITY, rows, mark))
    total = flows.total(TIMES)
    assert flows.flags["velocity_dropout"].sum() == 60
    assert flows.flags["stuck_at_zero"].sum() == (60 if mark == 0 else 0)
    assert total.filled_volume == pytest.approx(true[rows].sum(), rel=1e-3)
    assert total.measured_volume == pytest.approx(true.sum() - true[rows].sum())
    assert len(total.gaps) == 0

    skipped = flows.total(TIMES, gaps="skip")
    assert (skipped.volume, len(skipped.gaps)) == (pytest.approx(total.measured_volume), 1)
    with pytest.raises(InputError, match="gap"):
        flows.total(TIMES, gaps="refuse")


def test_the_turn_of_the_flow_and_a_shallow_puddle_are_not_dropouts():
    depth = [0.3, 0.3, 0.3, 0.3, 0.01, 0.01, 0.3, 0.3, 0.3]
    velocity = [0.5, 0.0, -0.5, 0.5, 0.0, 0.0, 0.5, 0.0, 0.5]
    for choice, rows in (("auto", [7]), ("real", []), ("dropout", [1, 4, 5, 7])):
        flags = sewer_flow(PIPE, depth, velocity, zero_velocity=choice).flags
        assert np.flatnonzero(flags["velocity_dropout"]).tolist() == rows


def test_without_enough_to_learn_from_or_on_request_a_dropout_is_a_gap():
    assert np.isnan(sewer_flow(PIPE, DEPTH[:10], hiding(VELOCITY[:10], 3)).flow[3])
    assert np.isnan(sewer_flow(PIPE, DEPTH, hiding(VELOCITY, 3), dropouts="gap").flow[3])


@pytest.mark.parametrize(
    "rows", [slice(0, 30), slice(-30, None), slice(0, None, 2), slice(40, None)]
)
def test_dropouts_at_the_ends_or_in_most_of_the_log_are_covered(rows):
    velocity = VELOCITY * np.random.default_rng(1).normal(1, 0.02, COUNT)
    total = sewer_flow(PIPE, DEPTH, hiding(velocity, rows)).total(TIMES, averaged=True)
    true = 900 * velocity @ PIPE.area(DEPTH)
    assert 0 < abs(total.volume - true) < 3 * total.budget["drop-outs"]


def test_a_storm_deeper_than_any_seen_widens_the_interval():
    depth = hiding(DEPTH, slice(600, 620), 0.8)
    velocity = 2 * depth ** (2 / 3)
    total = sewer_flow(PIPE, depth, hiding(velocity, slice(600, 620))).total(TIMES, averaged=True)
    assert total.interval[0] < 900 * velocity @ PIPE.area(depth) < total.interval[1]


def test_a_false_reading_beside_a_dropout_does_not_mislead():
    velocity = VELOCITY * (1 + 0.05 * np.sin(np.arange(COUNT) / 70))
    hidden = hiding(hiding(velocity, slice(600, 610)), 599, 0.05)
    flows = sewer_flow(PIPE, DEPTH, hidden)
    assert flows.velocity[600] > (velocity[600] + 0.05) / 2  # nearer the truth than the fault
    assert flows.interval[0][600] < velocity[600] * PIPE.area(DEPTH[600]) < flows.interval[1][600]


def wandering(rng):
    """Return velocities whose departure from the usual lasts for about half a day."""
    wander = pd.Series(rng.normal(0, 0.4, COUNT + 300)).ewm(alpha=0.02).mean().to_numpy()[300:]
    return VELOCITY * (1 + wander + rng.normal(0, 0.03, COUNT))


def test_rows_that_are_absent_count_as_rows_that_are_blank():
    velocity = hiding(wandering(np.random.default_rng(1)), slice(600, 604))
    kept = np.r_[:400, 600:604, 800:COUNT]
    blank = sewer_flow(PIPE, hiding(DEPTH, np.setdiff1d(np.arange(COUNT), kept)), velocity)
    absent = sewer_flow(PIPE, DEPTH[kept], velocity[kept], times=TIMES[kept])
    np.testing.assert_allclose([absent.flow, absent.u], [blank.flow[kept], blank.u[kept]])
    u = absent.total(TIMES[kept]).budget["drop-outs"]
    assert u == pytest.approx(blank.total(TIMES).budget["drop-outs"])

    untimed = sewer_flow(PIPE, DEPTH[kept], velocity[kept])
    assert (untimed.u[400:404] < absent.u[400:404]).all()
    with pytest.raises(InputError, match="the same times"):
        untimed.total(TIMES[kept])


def test_a_jittery_clock_or_a_stray_early_reading_changes_little():
    rng = np.random.default_rng(1)
    velocity = hiding(wandering(rng), slice(600, 624))
    even = sewer_flow(PIPE, DEPTH, velocity)
    jittery = TIMES + rng.integers(-20, 20, COUNT) * np.timedelta64(1, "s")
    np.testing.assert_array_equal(sewer_flow(PIPE, DEPTH, velocity, times=jittery).u, even.u)
    stray = hiding(TIMES, 0, np.datetime64("1900-01-01"))
    np.testing.assert_allclose(sewer_flow(PIPE, DEPTH, velocity, times=stray).u, even.u, rtol=0.01)


@pytest.mark.parametrize(
    ("kept", "rows"),
    [
        (np.r_[:500, 600:612, 700:COUNT], slice(500, 512)),  # between two gaps
        (np.r_[:600:4, 600:COUNT], slice(70, 76)),  # while the logger is slower than usual
        (np.r_[:600:4, 600:700, 700:COUNT:4], slice(180, 220)),  # while it is faster
    ],
)
def test_the_interval_covers_where_the_steps_are_uneven(kept, rows):
    rng, hits = np.random.default_rng(2), []
    lost = kept[rows]
    volumes = np.diff(kept)[rows].min() * 900 * PIPE.area(DEPTH[lost])
    for _ in range(300):
        true = wandering(rng)
        flows = sewer_flow(PIPE, DEPTH[kept], hiding(true, lost)[kept], times=TIMES[kept])
        u = flows._estimate.uncertainty(np.arange(kept.size)[rows], volumes)
        hits.append(abs(volumes @ (flows.velocity[rows] - true[lost])) < 1.96 * u)
    print(f"{np.mean(hits):.1%}")
    assert 0.95 - 3 * np.sqrt(0.95 * 0.05 / 300) < np.mean(hits) < 1


def covered(pipe, times, depth, velocity, rows):
    """Return whether the drop-outs' own term covers the error of estimating them."""
    total = sewer_flow(pipe, depth, hiding(velocity, rows)).total(times, averaged=True)
    return abs(total.volume - 900 * velocity @ pipe.area(depth)) < 1.96 * total.budget["drop-outs"]


@pytest.mark.parametrize(
    ("length", "number"),
    [
        pytest.param(24, 5, marks=pytest.mark.release),
        *(pytest.param(*x, marks=pytest.mark.release) for x in ((1, 100), (24, 1), (192, 1))),
    ],
)
def test_the_interval_covers_on_simulated_logs(length, number):
    rng, hits = np.random.default_rng(length), []
    for _ in range(150):
        velocity = wandering(rng)
        rows = rng.integers(0, COUNT - length, (number, 1)) + np.arange(length)
        hits.append(covered(PIPE, TIMES, DEPTH, velocity, rows))
    assert np.mean(hits) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 150)
    assert not all(hits)


@pytest.mark.release
@pytest.mark.parametrize(("length", "number"), [(1, 1), (4, 1), (96, 1), (672, 1), (24, 20)])
def test_the_interval_covers_on_a_real_log(field_data, length, number):
    log = pd.read_csv(field_data / "sewer-monitor.csv")
    depth, velocity = 0.0254 * log["Depth_in"].to_numpy(), 0.3048 * log["Velocity_fps"].to_numpy()
    times = TIMES[0] + np.arange(len(log)) * np.timedelta64(15, "m")
    starts = np.random.default_rng(1).integers(0, len(log) - length, (300, number, 1))
    hits = [
        covered(Circular(0.6858), times, depth, velocity, x + np.arange(length)) for x in starts
    ]
    print(f"{number} of {length} readings: {np.mean(hits):.1%}")
    assert np.mean(hits) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / 300)
