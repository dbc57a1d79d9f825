import itertools

import ipctk
import jax
import numpy as np
import pytest

import hydrostat as hs
from hydrostat.contact import broad_phase
from hydrostat.contact.buffers import Buffer
from hydrostat.contact.surface import build_surface

REACH, MARGIN, ROOM = 0.02, 0.03, 2**13
BOX, BALL = (
    hs.shapes.box((1, 1, 0.4), (2, 2, 1)),
    hs.shapes.ball(0.4, 2).translated((0.5, 0.5, 0.9)),
)
REST = np.vstack([BOX.vertices, BALL.vertices])
TRIANGLES = np.vstack([BOX.surface, BALL.surface + len(BOX.vertices)])
EDGES = ipctk.edges(TRIANGLES)
OWNER = np.repeat([0, 1], [len(BOX.vertices), len(BALL.vertices)])
EVERYTHING = np.ones((2, 2), bool)

search = jax.jit(broad_phase.search, static_argnums=4)
covers = jax.jit(broad_phase.Candidates.covers)


def surface_of(collides):
    return build_surface(REST, TRIANGLES, OWNER, collides, MARGIN)


def unordered(vertices, split):
    return frozenset([frozenset(vertices[:split]), frozenset(vertices[split:])])


def listed(surface, candidates):
    assert not candidates.pairs.overflowed
    rows, count = candidates.pairs.rows, int(candidates.pairs.count)
    vertices, splits = surface.vertices(rows).T.tolist(), (1 + surface.is_edge_edge(rows)).tolist()
    pairs = set(map(unordered, vertices[:count], splits))
    assert len(pairs) == count, "a pair is listed twice"
    return pairs


def brute_force(positions, reach, collides):
    """Every pair within reach that shares no vertex, by the IPC Toolkit's distances."""
    point_triangle = [(p, *t) for p in np.unique(TRIANGLES) for t in TRIANGLES]
    edge_edge = [(*a, *b) for a, b in itertools.combinations(EDGES, 2)]
    return {
        unordered(pair, split)
        for pairs, split, squared_distance in [
            (point_triangle, 1, ipctk.point_triangle_distance),
            (edge_edge, 2, ipctk.edge_edge_distance),
        ]
        for pair, points in zip(pairs, positions[np.array(pairs)], strict=True)
        if squared_distance(*points) < reach**2
        if len(set(pair)) == 4 and collides[OWNER[pair[0]], OWNER[pair[3]]]
    }


def crumpled(seed):
    return REST + 0.15 * np.random.default_rng(seed).normal(size=REST.shape)


@pytest.mark.parametrize("collides", [[[1, 1], [1, 1]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])
@pytest.mark.parametrize("seed", range(2))
def test_at_rest_it_lists_the_near_pairs_and_no_others(seed, collides):
    collides, positions = np.array(collides, bool), crumpled(seed)
    surface = surface_of(collides)
    found = listed(surface, search(surface, positions, 0 * positions, REACH, ROOM))
    expected = brute_force(positions, REACH + 2 * MARGIN, collides)
    assert len(expected) > 10
    assert found == expected


@pytest.mark.parametrize("seed", range(3))
def test_it_lists_every_pair_that_comes_within_reach_near_the_motion(seed):
    rng, surface, start = np.random.default_rng(seed), surface_of(EVERYTHING), crumpled(seed)
    motion = 0.1 * rng.normal(size=REST.shape) + OWNER[:, None] * (0.2, 0, -2.0)
    candidates = search(surface, start, motion, REACH, ROOM)
    found = listed(surface, candidates)
    for time in np.linspace(0, 1, 5):
        stray = rng.normal(size=REST.shape)
        stray *= MARGIN / np.linalg.norm(stray, axis=1, keepdims=True)
        assert brute_force(start + time * motion + stray, REACH, EVERYTHING) <= found


def test_nothing_is_listed_for_bodies_that_fly_together():
    surface = surface_of(EVERYTHING)
    assert search(surface, REST, np.full_like(REST, 50), REACH / 2, ROOM).pairs.count == 0


def test_candidates_cover_their_tube_and_nothing_else():
    motion, one_vertex = OWNER[:, None] * (0, 0, 1.0), np.eye(len(REST), 1)
    candidates = search(surface_of(EVERYTHING), REST, motion, REACH, ROOM)
    assert covers(candidates, REST + 0.4 * motion + 7.0, MARGIN)
    assert covers(candidates, REST + motion + 0.4 * MARGIN * one_vertex, MARGIN)
    assert not covers(candidates, REST + 2 * MARGIN * one_vertex, MARGIN)
    assert not covers(candidates, REST + 1.2 * motion, MARGIN)
    assert not covers(candidates, REST - 0.2 * motion, MARGIN)


@pytest.mark.parametrize("reach", [0.02, 0.1, 0.15, 0.3, 5.0])
def test_a_small_buffer_holds_every_pair_or_says_that_it_overflowed(reach):
    surface, positions = surface_of(EVERYTHING), crumpled(0)
    small, large = (search(surface, positions, 0 * REST, reach, room) for room in (512, ROOM))
    if large.pairs.count > small.pairs.capacity:
        assert small.pairs.overflowed
    else:
        assert listed(surface, small) == listed(surface, large)


def test_a_buffer_counts_what_it_cannot_hold():
    buffer = Buffer.empty(1, 1)
    rows = np.arange(2 * buffer.capacity)[:, None]
    full = buffer.extended(rows, rows[:, 0] % 2 == 0)
    over = full.extended(rows, rows[:, 0] == 1)
    assert not full.overflowed
    assert over.overflowed
    np.testing.assert_array_equal(over.rows, rows[::2])
