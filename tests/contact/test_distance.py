import ipctk
import jax
import numpy as np
import pytest
from contact_pairs import (
    BRANCHES,
    EDGE_EDGE,
    assert_all_close,
    on_branch,
    primitives,
    toolkit_derivatives,
    with_derivatives,
)
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from hydrostat.contact.distance import nearest_branch, separation


@jax.jit
def nearest(points, edge_edge):
    return separation(points, nearest_branch(points, edge_edge[None]))


squared_distance = with_derivatives(lambda *pair: nearest(*pair).distance ** 2)


def distance(points, edge_edge):
    return float(nearest(np.array(points, float)[..., None], edge_edge).distance[0])


@pytest.mark.parametrize("branch", BRANCHES)
def test_value_gradient_and_hessian_match_the_toolkit(branch):
    for points in on_branch(branch):
        expected = toolkit_derivatives(f"{primitives(branch)}_distance", *points)
        assert_all_close(squared_distance(points, branch in EDGE_EDGE), expected)


@pytest.mark.parametrize("branch", BRANCHES)
def test_the_weights_pick_one_point_in_each_primitive(branch):
    split = 2 if branch in EDGE_EDGE else 1
    for points in on_branch(branch):
        vector, weights = (np.ravel(a) for a in nearest(points[..., None], branch in EDGE_EDGE))
        for shares in weights[:split], -weights[split:]:
            assert shares.min() >= 0
            assert shares.sum() == pytest.approx(1, abs=1e-12)
        np.testing.assert_allclose(weights @ points, vector, atol=1e-12)


@pytest.mark.parametrize("scale", [1e-7, 1e5])
def test_no_length_is_special(scale):
    for branch in BRANCHES:
        points, edge_edge = on_branch(branch)[0], branch in EDGE_EDGE
        expected = scale * distance(points, edge_edge)
        assert distance(scale * points, edge_edge) == pytest.approx(expected, rel=1e-12, abs=0)


@pytest.mark.parametrize("angle", [0, 1e-14, 1e-10, 1e-8, 1e-6, 1e-3])
@pytest.mark.parametrize("gap", [1e-1, 1e-6])
def test_edges_that_turn_parallel_keep_their_gap(angle, gap):
    turned = np.array([np.cos(angle), np.sin(angle), 0]) / 2
    points = np.array([(-1, 0, 0), (1, 0, 0), -turned + (0, 0, gap), turned + np.r_[0, 0, gap]])
    value, gradient, hessian = squared_distance(points, True)
    assert value == pytest.approx(gap**2, rel=1e-7, abs=0)
    assert np.isfinite(gradient).all()
    assert np.isfinite(hessian).all()


@pytest.mark.parametrize(
    ("points", "edge_edge", "expected"),
    [
        ([(0, 0, 0), (1, 0, 0), (3, 0, 0), (5, 0, 0)], True, 2),
        ([(0, 0, 0), (1, 0, 0), (4, 4, 0), (5, 4, 0)], True, 5),
        ([(0, 0, 2), (0, 0, 2), (-1, 0, 0), (1, 0, 0)], True, 2),
        ([(0, 3, 4), (0, 3, 4), (0, 0, 0), (0, 0, 0)], True, 5),
        ([(1, 3, 4), (0, 0, 0), (2, 0, 0), (4, 0, 0)], False, 5),
        ([(0, 3, 4), (0, 0, 0), (0, 0, 0), (0, 0, 0)], False, 5),
    ],
    ids=["in line", "parallel", "one point", "two points", "flat triangle", "point triangle"],
)
def test_degenerate_pairs(points, edge_edge, expected):
    assert distance(points, edge_edge) == pytest.approx(expected, rel=1e-14)


@given(arrays(int, (16, 4, 3), elements=st.integers(-2, 2), fill=st.nothing()))
def test_ties_between_branches_on_a_lattice(pairs):
    for points in pairs.astype(float):
        a, b, c, d = points
        if np.cross(c - b, d - b).any():
            expected = ipctk.point_triangle_distance(*points)
            assert distance(points, False) ** 2 == pytest.approx(expected, abs=1e-12)
        if (a != b).any() and (c != d).any():
            expected = ipctk.edge_edge_distance(*points)
            assert distance(points, True) ** 2 == pytest.approx(expected, abs=1e-12)
