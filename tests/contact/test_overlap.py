import ipctk
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from voxel_meshes import carved

from hydrostat.contact.overlap import first_overlap
from hydrostat.geometry import Mesh, shapes

CUBE = shapes.box(1, 2)
GROUND = (np.array([(-1e3, -1e3, 0), (1e3, -1e3, 0), (0, 1e3, 0)]), np.array([(0, 1, 2)]))


def overlap(*things, self_contact=True):
    """Meshes are bodies; (vertices, triangles) are obstacles."""
    solid = np.array([isinstance(thing, Mesh) for thing in things])
    surfaces = [shell(thing) if isinstance(thing, Mesh) else thing for thing in things]
    counts = [len(vertices) for vertices, _ in surfaces]
    return first_overlap(
        np.vstack([vertices for vertices, _ in surfaces]),
        np.vstack([triangles + sum(counts[:k]) for k, (_, triangles) in enumerate(surfaces)]),
        np.repeat(np.arange(len(things)), counts),
        solid=solid,
        fixed=~solid,
        self_contact=solid & self_contact,
    )


def shell(mesh):
    return mesh.vertices, mesh.surface


def joined(a, b):
    return Mesh([*a.vertices, *b.vertices], [*a.tets, *b.tets + len(a.vertices)])


@pytest.mark.parametrize("scale", [1e-3, 1, 1e3])
@pytest.mark.parametrize("angle", [0, 0.7])
@pytest.mark.parametrize(
    ("offset", "kind"),
    [
        ((0, 0, 1 + 1e-9), None),
        ((1 + 1e-9, 0.3, 0), None),
        ((0, 0, 1), "touching"),
        ((0.3, 0.1, 1), "touching"),
        ((1, 1, 0.2), "touching"),
        ((1, 1, 1), "touching"),
        ((0.3, 0.1, 1 - 1e-9), "crossing"),
        ((0, 0, 0.5), "crossing"),
        ((0, 0, 0), "crossing"),
    ],
)
def test_two_cubes(offset, kind, angle, scale):
    a, b = (
        cube.rotated((1, 2, 3), angle).scaled(scale) for cube in (CUBE, CUBE.translated(offset))
    )
    found = overlap(a, b)
    assert (found and found.kind) == kind
    if found:
        assert (found.first, found.second) == (0, 1)
        assert a.contains(found.place)
        assert b.contains(found.place)


def test_nothing_may_be_inside_a_body_but_a_body_may_be_inside_an_obstacle():
    big = shapes.box(3, 1).translated((-1, -1, -1))
    for inner in (CUBE, shell(CUBE)):
        found = overlap(big, inner)
        assert (found.kind, found.first, found.second) == ("inside", 1, 0)
    assert overlap(shell(big), CUBE) is None


def test_a_cavity_is_outside():
    hollow = carved(3, 3, lambda *xyz: np.abs(np.subtract(xyz, 1.5)).max(axis=0) < 0.5)
    pea = shapes.ball(0.3, 2).translated((1.5, 1.5, 1.5))
    assert overlap(hollow, pea) is None
    assert overlap(joined(hollow, pea)) is None


@pytest.mark.parametrize(
    ("other", "kind"),
    [
        (CUBE.translated((1, 0, 0)), "touching"),
        (CUBE.translated((0.3, 0.2, 0.1)), "crossing"),
        (shapes.ball(0.2, 2).translated((0.5, 0.5, 0.5)), "inside"),
    ],
)
def test_a_body_meets_itself_only_with_self_contact(other, kind):
    found = overlap(joined(CUBE, other))
    assert (found.kind, found.first, found.second) == (kind, 0, 0)
    assert overlap(joined(CUBE, other), self_contact=False) is None


def test_obstacles_may_cross_one_another():
    assert overlap(GROUND, shell(shapes.ball(1, 2)), CUBE.translated((0, 0, 2))) is None


def test_one_huge_triangle_under_many_small_ones():
    ball = shapes.ball(0.01, 8)
    assert overlap(GROUND, ball.on_ground(1e-6)) is None
    found = overlap(GROUND, ball.on_ground(0))
    assert found.kind == "touching"
    np.testing.assert_allclose(found.place, 0, atol=1e-9)


def test_a_collapsed_triangle_counts_as_a_line():
    needle = np.array([(0.3, 0.6, -1), (0.3, 0.6, 0.5), (0.3, 0.6, 2)])
    assert overlap(CUBE, (needle, GROUND[1])).kind == "crossing"
    assert overlap(CUBE, (needle + np.array([0.71, 0, 0]), GROUND[1])) is None


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.floats(0.05, 0.4))
def test_crumpled_surfaces_agree_with_ipctk(seed, noise):
    ball = shapes.ball(1, 4)
    vertices = ball.vertices + np.random.default_rng(seed).uniform(-noise, noise, (125, 3))
    found = first_overlap(
        vertices, ball.surface, np.zeros(125), solid=[False], fixed=[False], self_contact=[True]
    )
    oracle = ipctk.CollisionMesh(vertices, ball.surface_edges, ball.surface)
    assert (found is not None) == ipctk.has_intersections(oracle, vertices)
