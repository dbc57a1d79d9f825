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

from hydrostat.contact.barrier import barrier, mollifier, mollifier_threshold, repulsion
from hydrostat.contact.distance import nearest_branch, separation


@jax.jit
def profile(distance, reach):
    slope = jax.grad(barrier)
    functions = barrier, slope, jax.grad(slope), repulsion, jax.grad(repulsion)
    return [function(distance, reach) for function in functions]


@with_derivatives
def barrier_of_squares(points, edge_edge, reach):
    """The IPC Toolkit feeds the barrier squared distances."""
    gap = separation(points, nearest_branch(points, edge_edge[None]))
    return barrier(gap.distance**2, reach**2)


fade = with_derivatives(lambda points, threshold: mollifier(points, threshold[None]))


def crossed_edges(angle):
    turned = np.array([np.cos(angle), 0.6 * np.sin(angle), 0.8 * np.sin(angle)])
    start = np.array([0.1, 0.2, 0.3])
    return np.array([(0, 0, 0), (1.5, 0, 0), start, start + 0.7 * turned])


@pytest.mark.parametrize("reach", [1e-5, 1e-3, 2.0])
@pytest.mark.parametrize("share", [1e-9, 1e-3, 0.3, 0.999, 1.0, 1.5])
def test_the_barrier_matches_the_toolkit(reach, share):
    at = share * reach, reach
    slope, bend = ipctk.barrier_first_derivative(*at), ipctk.barrier_second_derivative(*at)
    assert_all_close(profile(*at), [ipctk.barrier(*at), slope, bend, -slope, -bend])


@pytest.mark.parametrize("distance", [0.0, -1e-12, -1.0])
def test_the_barrier_is_infinite_once_the_gap_closes(distance):
    assert profile(distance, 1e-3)[0] == np.inf


@pytest.mark.parametrize("branch", BRANCHES)
def test_the_barrier_of_a_pair_matches_the_toolkit(branch):
    for points in on_branch(branch):
        square, slope, bend = toolkit_derivatives(f"{primitives(branch)}_distance", *points)
        at = square, 4 * square
        first, second = ipctk.barrier_first_derivative(*at), ipctk.barrier_second_derivative(*at)
        assert_all_close(
            barrier_of_squares(points, branch in EDGE_EDGE, 2 * np.sqrt(square)),
            [ipctk.barrier(*at), first * slope, second * np.outer(slope, slope) + first * bend],
        )


@pytest.mark.parametrize("angle", [0, 1e-6, 0.01, 0.031, 0.033, 1.0, np.pi - 0.01])
def test_the_mollifier_matches_the_toolkit(angle):
    points = crossed_edges(angle)
    threshold = ipctk.edge_edge_mollifier_threshold(*points)
    assert mollifier_threshold(points[..., None])[0] == pytest.approx(threshold, rel=1e-14)
    expected = toolkit_derivatives("edge_edge_mollifier", *points, threshold)
    assert (expected[0] < 1) == (np.sin(angle) ** 2 < 1e-3)
    assert_all_close(fade(points, threshold), expected)


def test_a_threshold_of_zero_turns_the_mollifier_off():
    assert_all_close(fade(crossed_edges(0), 0.0), [1, np.zeros(12), np.zeros((12, 12))])
