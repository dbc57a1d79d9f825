from itertools import pairwise

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from voxel_meshes import carved, tuning_fork

from hydrostat.geometry import Mesh, shapes
from hydrostat.materials.fiber_weights import fiber_weights
from hydrostat.materials.fibers import Fiber

BAR = shapes.box((1, 0.2, 0.2), (10, 2, 2))
LINE = [(0.1, 0.1, 0.1), (0.9, 0.1, 0.1)]


def dense(mesh, fiber):
    tets, segments, weights = fiber_weights(mesh, fiber)
    matrix = np.zeros((len(mesh.tets), fiber.num_segments))
    np.add.at(matrix, (tets, segments), weights)
    return matrix


def test_directions_and_translation():
    fiber = Fiber([(0, 0, 0), (3, 4, 0), (3, 4, -2)], 0.1, 5.0).translated((1, 1, 1))
    assert fiber.num_segments == 2
    np.testing.assert_allclose(fiber.directions, [(0.6, 0.8, 0), (0, 0, -1)])
    np.testing.assert_array_equal(fiber.points[0], (1, 1, 1))


@pytest.mark.parametrize(
    ("points", "radius", "strength", "message"),
    [
        (LINE[:1], 1, 1, "two points"),
        ([(0, 0), (1, 1)], 1, 1, "shape"),
        ([(0, 0, 0), (1, np.nan, 0)], 1, 1, "NaN.*row 1"),
        ([*LINE, LINE[1]], 1, 1, "points 1 and 2"),
        (LINE, 0, 1, "radius"),
        (LINE, np.nan, 1, "radius"),
        (LINE, 1, np.nan, "strength"),
        (LINE, 1, -1, "strength"),
        (LINE, 1, [1, 2], "strength"),
        (LINE, 1, "strong", "strength"),
    ],
)
def test_bad_fibers_are_refused(points, radius, strength, message):
    with pytest.raises(ValueError, match=message):
        Fiber(points, radius, strength)


def test_strength_may_be_traced_but_radius_may_not():
    def pull(strength):
        fiber = Fiber(LINE, 0.1, strength)
        return fiber.strength * fiber_weights(shapes.box((1, 0.2, 0.2), (10, 2, 2)), fiber)[2].sum()

    assert jax.jit(jax.grad(pull))(2.0) == pytest.approx(pull(1.0))
    with pytest.raises(ValueError, match=r"radius.*traced"):
        jax.jit(lambda radius: Fiber(LINE, radius, 1.0).radius)(0.1)


# Coordinates on the grid send lines through vertices and along edges, faces and the surface.
on_or_off_grid = st.one_of(st.sampled_from([0, 0.5, 1]), st.floats(0, 1).map(lambda x: round(x, 4)))


@given(st.lists(st.tuples(*[on_or_off_grid] * 3), min_size=2, max_size=4, unique=True))
def test_weights_in_a_convex_body_follow_the_straight_distance(points):
    points = np.array(points) * BAR.extent
    expected = []
    for a, b in pairwise(points):
        share = np.clip((BAR.centroids - a) @ (b - a) / np.sum((b - a) ** 2), 0, 1)
        expected.append(
            np.exp(-np.sum((BAR.centroids - a - np.outer(share, b - a)) ** 2, 1) / 0.01)
        )
    expected = np.transpose(expected)
    expected[expected < 1e-3] = 0
    np.testing.assert_allclose(dense(BAR, Fiber(points, 0.1, 1)), expected, atol=1e-12)


def test_no_pull_across_a_gap():
    fork = tuning_fork()
    weights = dense(fork, Fiber([(1.5, 0.35, 0.1), (1.9, 0.35, 0.1)], 0.3, 1))
    assert weights[fork.centroids[:, 1] < 0.5].max() > 0.9
    assert not weights[fork.centroids[:, 1] > 0.5].any()


def test_no_pull_across_a_cut_of_no_width():
    beside = BAR.translated((0, 0.2, 0))
    pair = Mesh([*BAR.vertices, *beside.vertices], [*BAR.tets, *BAR.tets + len(BAR.vertices)])
    assert fiber_weights(pair, Fiber(LINE, 0.2, 1))[0].max() == len(BAR.tets) - 1


def test_distance_round_two_corners_is_that_of_a_taut_string():
    fork = tuning_fork()
    weights = dense(fork, Fiber([(1, 0.2, 0), (1, 0.2, 0.2)], 1.0, 1))[:, 0]
    x, y, _ = fork.centroids.T
    behind = (x > 0.4) & (y > 0.6)
    string = np.hypot(0.6, 0.2) + 0.2 + np.hypot(x - 0.4, y - 0.6)
    ratio = np.sqrt(-np.log(weights[behind])) / string[behind]
    assert 1 - 1e-5 < ratio.min() <= ratio.max() < 1.02


def test_distance_round_a_hole_follows_its_rim():
    ring = shapes.torus(1, 0.3, (48, 4))
    weights = dense(ring, Fiber([(0.7, 0, 0), (0.7001, 0, 0)], 2.0, 1))[:, 0]
    x, y, z = ring.centroids.T
    rho, angle = np.hypot(x, y), np.abs(np.arctan2(y, x))
    # In the ring's middle plane a taut string hugs the rim, then leaves along a tangent.
    behind = (np.abs(z) < 0.03) & (angle > 1.5)
    string = 0.7 * (angle - np.arccos(0.7 / rho)) + np.sqrt(rho**2 - 0.49)
    np.testing.assert_allclose(2 * np.sqrt(-np.log(weights[behind])), string[behind], rtol=0.04)


@pytest.mark.parametrize("scale", [1, 0.01])
def test_weights_do_not_depend_on_pose_or_size(scale):
    fork, points = tuning_fork(), np.array([(0.2, 0.2, 0.1), (0.6, 0.3, 0.1), (1, 0.4, 0.2)])
    turn = scale * Rotation.from_rotvec((0.3, -1.1, 0.7)).as_matrix()
    turned = dense(
        Mesh(fork.vertices @ turn + 5, fork.tets), Fiber(points @ turn + 5, 0.4 * scale, 1)
    )
    np.testing.assert_allclose(turned, dense(fork, Fiber(points, 0.4, 1)), atol=1e-6)


def test_a_point_outside_is_named():
    with pytest.raises(ValueError, match=r"Point 1 .*\(0.5, 0.1, 0.201\), is outside"):
        fiber_weights(BAR, Fiber([LINE[0], (0.5, 0.1, 0.201), LINE[1]], 0.1, 1))
    with pytest.raises(ValueError, match=r"Point 0 .*outside"):
        fiber_weights(BAR, Fiber(LINE, 0.1, 1).translated((0, 5, 0)))


def test_a_segment_may_graze_a_corner_but_not_cut_it():
    elbow = carved((2, 2, 1), (4, 4, 2), lambda x, y, z: (x > 1) & (y > 1))
    assert dense(elbow, Fiber([(0.5, 1.5, 0.5), (1.5, 0.5, 0.5)], 0.3, 1)).max() > 0.5
    with pytest.raises(ValueError, match=r"outside its body at \(1, 1.01, 0.5\).*points 0 and 1"):
        fiber_weights(elbow, Fiber([(0.5, 1.51, 0.5), (1.5, 0.51, 0.5)], 0.3, 1))


def test_a_segment_that_reaches_no_tet_is_refused():
    with pytest.raises(ValueError, match=r"Segment 0.*reaches no tet.*about 0.1"):
        fiber_weights(BAR, Fiber(LINE, 1e-3, 1))
