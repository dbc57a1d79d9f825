import ipctk
import jax
import numpy as np
import pytest

import hydrostat as hs

STEPS = {"vertex-face": hs.contact.point_triangle_step, "edge-edge": hs.contact.edge_edge_step}
SQUARED_DISTANCES = {
    "vertex-face": ipctk.point_triangle_distance,
    "edge-edge": ipctk.edge_edge_distance,
}
kinds = pytest.mark.parametrize("kind", STEPS)


def fractions(kind, starts, ends):
    step = STEPS[kind]
    return np.array([float(step(start, end)) for start, end in zip(starts, ends, strict=True)])


def public_queries(folder, kind):
    """The starts, the ends and the exact answers of Wang et al. (2021)."""
    files = sorted(folder.glob(f"ccd/*/{kind}/*.csv"))
    rows = [[*map(int, line.split(","))] for file in files for line in file.read_text().split()]
    points = np.reshape([[r[k] / r[k + 1] for k in (0, 2, 4)] for r in rows], (-1, 2, 4, 3))
    return points[:, 0], points[:, 1], np.array([row[6] == 1 for row in rows[::8]])


@pytest.fixture(scope="module")
def public_results(public_data):
    found, collides = [], []
    for kind in STEPS:
        starts, ends, answers = public_queries(public_data, kind)
        found.append(fractions(kind, starts, ends))
        collides.append(answers)
    return np.concatenate(found), np.concatenate(collides)


def test_no_public_collision_is_missed(public_results):
    found, collides = public_results
    assert (len(collides), collides.sum()) == (2324, 264)
    assert ((found >= 0) & (found <= 1)).all()
    assert (found[collides] < 1).all()


def test_the_public_queries_are_seldom_cut_short(public_results):
    found, collides = public_results
    assert np.mean(found[~collides] < 1) < 0.15


def touching_pairs(kind, rng, count, spread):
    """Pairs on a lattice that share a point exactly; often a corner, a side or a whole line."""
    points = rng.integers(-spread, spread + 1, (count, 4, 3)).astype(float)
    s, t = rng.integers(0, 5, (2, count, 1)) / 4
    a, b, c, d = points.swapaxes(0, 1)
    if kind == "vertex-face":
        points[:, 0] = b + s * (c - b) + (1 - s) * t * (d - b)
    else:
        points[:, :2] += (c + t * (d - c) - a - s * (b - a))[:, None]
    return points


@kinds
@pytest.mark.parametrize("axes", [(1, 1, 1), (1, 1, 0), (1, 0, 0)], ids=["space", "plane", "line"])
@pytest.mark.parametrize(("spread", "speed"), [(1, 1), (1000, 1000), (2**20, 1), (3, 2**20)])
def test_no_step_reaches_a_known_touch(kind, axes, spread, speed):
    """All numbers are short binary fractions, so that the touch is exact in floating point."""
    rng, count = np.random.default_rng(spread), 150
    touch = touching_pairs(kind, rng, count, spread) * axes
    motion = rng.integers(-speed, speed + 1, touch.shape) * axes
    times = rng.integers(1, 9, (count, 1, 1)) / 8
    shear = np.array([(1, 2, -1), (3, 1, 1), (-2, 1, 5)]) * 2.0 ** rng.integers(-20, 5)
    starts, ends = (touch - times * motion) @ shear, (touch + (1 - times) * motion) @ shear
    found = fractions(kind, starts, ends)
    assert ((found >= 0) & (found < times.ravel())).all()


@kinds
def test_a_shortened_step_keeps_a_gap_and_stops_only_when_near(kind):
    starts, ends = np.random.default_rng(1).normal(size=(2, 100, 4, 3))
    found = fractions(kind, starts, ends)
    assert 5 < np.sum(found < 1) < 50
    for start, end, fraction in zip(starts, ends, found, strict=True):
        path = start + np.linspace(0, fraction, 30)[:, None, None] * (end - start)
        gaps = np.sqrt([SQUARED_DISTANCES[kind](*points) for points in path])
        assert fraction == 1 or 0.09 * gaps[0] < gaps.min() <= gaps[-1] < 0.2 * gaps[0]


def hovering(kind, gap):
    """A pair whose first primitive is `gap` above the second, and a mask of that primitive."""
    if kind == "vertex-face":
        points = [(0, 0, gap), (-9, -9, 0), (9, -9, 0), (0, 9, 0)]
    else:
        points = [(-9, 0, gap), (9, 0, gap), (0, -9, 0), (0, 9, 0)]
    return np.array(points, float), np.arange(4)[:, None] < (1 if kind == "vertex-face" else 2)


@kinds
@pytest.mark.parametrize("motion", [(0, 0, 0), (0, 0, 5), (2, 1, 0)], ids=["rest", "part", "slide"])
def test_a_motion_that_closes_no_gap_is_safe_however_small_the_gap(kind, motion):
    start, first = hovering(kind, 1e-9)
    assert STEPS[kind](start, start + first * motion) == 1


@kinds
def test_moving_together_is_safe(kind):
    start, _ = hovering(kind, 1e-6)
    assert STEPS[kind](start, start + np.array([30, -20, -100])) == 1


@kinds
@pytest.mark.parametrize("distance", [2e-3, 1.0, 1e6])
def test_a_head_on_motion_covers_most_of_the_gap(kind, distance):
    start, first = hovering(kind, 1e-3)
    covered = distance * jax.jit(STEPS[kind])(start, start - first * (0, 0, distance))
    assert 0.8e-3 < covered < 1e-3


@kinds
def test_a_pair_that_starts_touching_may_not_move(kind):
    start, first = hovering(kind, 0.0)
    assert STEPS[kind](start, start + first * (0, 0, 1)) == 0


@kinds
def test_nan_is_never_safe(kind):
    start, _ = hovering(kind, 1.0)
    end = np.where(np.eye(4, 3), np.nan, start)
    with pytest.raises(ValueError, match="end contains NaN"):
        STEPS[kind](start, end)
    assert jax.jit(STEPS[kind])(start, end) == 0


@kinds
def test_a_wrong_shape_is_refused(kind):
    with pytest.raises(ValueError, match=r"start must be of shape \(4, 3\)"):
        STEPS[kind](np.zeros((3, 4)), np.zeros((4, 3)))
