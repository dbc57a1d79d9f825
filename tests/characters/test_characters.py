from dataclasses import replace

import numpy as np
import pytest
import trimesh
from beasts import table

import hydrostat as hs
from hydrostat.characters.posture import check_not_lying, faces_sideways, settled, upright
from hydrostat.characters.statics import Statics

LEGS = ["leg_front_left", "leg_front_right", "leg_hind_left", "leg_hind_right"]


@pytest.fixture(scope="module")
def beast():
    return hs.Character(table(), activations=36)


def stretches(mesh, positions):
    a, b = mesh.edges.T
    lengths = np.linalg.norm(positions[:, a] - positions[:, b], axis=2)
    return lengths / np.linalg.norm(mesh.vertices[a] - mesh.vertices[b], axis=1)


def test_legs_and_feet_are_named_by_their_places(beast):
    assert [leg.name for leg in beast.legs] == LEGS
    for leg, signs in zip(beast.legs, [(1, 1), (1, -1), (-1, 1), (-1, -1)], strict=True):
        foot = beast.mesh.vertices[beast.mesh.parts[beast.feet[leg.name]]]
        assert foot.mean(axis=0) == pytest.approx([0.16 * signs[0], 0.08 * signs[1], 9e-4])
        assert leg.direction[2] < -0.9
    assert beast.limbs["leg_hind_left"].mirror == "leg_hind_right"
    everything = np.concatenate([limb.vertices for limb in beast.limbs.values()])
    assert sorted(everything) == list(range(len(beast.mesh.vertices)))


def test_mirrored_activations_drive_mirrored_fibers(beast):
    middles = np.array([fiber.points.mean(axis=0) for fiber in beast.fibers])
    assert middles[beast.mirror] == pytest.approx(middles * [1, -1, 1], abs=0.015)
    assert (beast.mirror[beast.mirror] == np.arange(36)).all()


def test_a_bend_contracts_the_side_that_it_bends_to(beast):
    middles = np.array([fiber.points.mean(axis=0) for fiber in beast.fibers])
    for way in np.eye(3)[:2]:
        activations = beast.bend("leg_hind_left", way)
        assert (
            middles[activations > 0.5].mean(axis=0) @ way
            > middles[activations < -0.4].mean(axis=0) @ way
        )
    with pytest.raises(ValueError, match="The limbs that have them: trunk, leg_front_left"):
        beast.shorten("wing")


def test_choices_can_be_replaced(beast):
    limbs = [
        replace(limb, kind="ear") if "hind" in limb.name else limb for limb in beast.limbs.values()
    ]
    biped = beast.replace(limbs=limbs, activations=8, young=2e5, friction=0.3)
    assert {segment.limb for segment in biped.segments} == set(LEGS[:2])
    assert (biped.material.young, biped.friction) == (2e5, 0.3)
    assert "foot_hind_left" not in biped.mesh.parts
    own = beast.replace(fibers=beast.fibers[:2], density=2000)
    assert (len(own.fibers), own.mirror) == (2, None)
    assert own.young == pytest.approx(2 * beast.young, rel=0.01)
    with pytest.raises(ValueError, match="mirrors 'leg_hind_right'"):
        beast.replace(limbs=[*beast.limbs.values()][:-1])


def test_a_tall_column_gets_eight_times_greenhills_modulus():
    # A clamped column buckles under its own weight at E = rho g A L^3 / (7.837 I). Linear tets are
    # too stiff in bending, and so need somewhat less.
    column = hs.shapes.box((0.1, 0.1, 2), (4, 4, 80))
    young = Statics(column).young_to_stand(1000, np.flatnonzero(column.vertices[:, 2] == 0))
    assert 0.75 < young / (8 * 1000 * 9.81 * 12 * 2**3 / (7.837 * 0.1**2)) < 1


@pytest.mark.parametrize(("axis", "angle", "up"), [("x", np.pi / 2, "-y"), ("y", np.pi, "-z")])
def test_a_body_on_its_side_or_back_is_told_which_way_is_up(axis, angle, up):
    mesh = table().rotated(axis, angle)
    with pytest.raises(hs.MeshError, match=f'lies on its side.*up="{up}"'):
        check_not_lying(mesh, hs.characters.limbs.find_limbs(mesh), np.eye(3))


def test_a_slight_tilt_settles_and_a_great_one_does_not():
    rested = settled(table().rotated((1, 2, 0), 0.1))
    assert np.ptp(rested.vertices[table().vertices[:, 2] < 0.01, 2]) < 1e-9
    assert settled(table().rotated("x", 0.5)) is None


def test_axes():
    assert upright("y", "-x") @ [-1, 2, 3] == pytest.approx([1, 3, 2])
    with pytest.raises(ValueError, match="along one axis"):
        upright("y", "-y")
    with pytest.raises(ValueError, match="up must be one of"):
        upright("top", None)
    cone = hs.shapes.capsule(0.1, 1, profile=lambda x: 0.2 + x)
    assert not faces_sideways(cone.vertices, cone.surface)
    assert faces_sideways(cone.vertices[:, [1, 0, 2]], cone.surface)


@pytest.mark.slow
def test_a_leaning_tower_cannot_stand():
    tower = hs.shapes.box((0.1, 0.1, 0.5), 1)
    vertices = tower.vertices + np.outer(tower.vertices[:, 2], [0.5, 0, 0])
    with pytest.raises(hs.MeshError, match="cannot stand"):
        hs.make_character((vertices, tower.surface), tets=100)


@pytest.mark.slow
def test_a_file_is_turned_scaled_and_stood_at_the_origin(tmp_path):
    mesh = table()
    trimesh.Trimesh(100 * mesh.vertices[:, [1, 2, 0]], mesh.surface).export(tmp_path / "beast.glb")
    beast = hs.load_character(tmp_path / "beast.glb", length=0.8, tets=200)
    assert isinstance(beast, hs.Body)
    assert beast.mesh.extent == pytest.approx(2 * mesh.extent, rel=0.01)
    assert beast.mesh.centre[:2] == pytest.approx([0, 0], abs=1e-12)
    assert 0 < beast.mesh.vertices[:, 2].min() < 1e-3
    assert [leg.name for leg in beast.legs] == LEGS


@pytest.mark.slow
def test_a_foot_swings_every_way_and_lifts(beast):
    held = hs.Body(
        beast.mesh,
        beast.material,
        fibers=beast.fibers,
        pinned=beast.mesh.vertices[:, 2] > 0.27,
        damping=0.02,
    )
    world, leg = hs.World([held], gravity=(0, 0, 0)), beast.legs[0]
    foot = beast.mesh.parts[beast.feet[leg.name]]
    for way in [*np.eye(3), *-np.eye(3)[:2]]:
        activations = beast.shorten(leg.name) if way[2] else beast.bend(leg.name, way)
        positions = hs.simulate(world, 12, activations).positions
        assert (positions[-1] - positions[0])[foot].mean(axis=0) @ way > 0.1 * leg.length


@pytest.mark.slow
@pytest.mark.parametrize(("name", "legs"), [("snake", []), ("giraffe", LEGS), ("turtle", LEGS)])
def test_each_creature_stands_still_and_cannot_grow_stilts(name, legs):
    body = hs.make_character(getattr(hs.creatures, name)())
    assert list(body.limbs) == ["trunk", *legs, "head", "tail"]
    assert 30 <= len(body.fibers) <= 70
    effort = np.interp(np.arange(46), [15, 20, 25, 40], [0, 1, 1, -0.5])
    run = hs.simulate(
        hs.World([body], [hs.Plane()]), 46, np.outer(effort, np.ones(len(body.fibers)))
    )
    assert np.abs(run.positions[15] - run.positions[0]).max() < 0.02 * body.length
    assert np.abs(run.positions[15] - run.positions[14]).max() < 5e-4 * body.length
    ratios = stretches(body.mesh, run.positions)
    assert ((ratios > 0.6) & (ratios < 1.5)).mean(axis=1).min() >= 0.98
    assert ratios.min() < 0.8
    assert body.mesh.skin.follow(run.positions[15])[:, 2].min() > -0.002 * body.length


@pytest.mark.slow
@pytest.mark.parametrize(
    ("file", "axes", "kind", "count"),
    [
        ("meshes/little-elephant.msh", {"up": "y"}, "leg", 4),
        ("meshes/octopus.obj", {"up": "y"}, "leg", 8),
        ("meshes/starfish.stl", {}, "arm", 4),
        ("characters/dinosaur.msh", {"up": "y"}, "leg", 2),
        ("characters/Fox.glb", {}, "leg", 4),
        ("characters/alien.glb", {"forward": "-z"}, "leg", 2),
    ],
)
def test_public_creatures_have_their_limbs(public_data, file, axes, kind, count):
    body = hs.load_character(public_data / file, length=0.5, **axes)
    assert [limb.kind for limb in body.limbs.values()].count(kind) == count
    assert 30 <= len(body.fibers) <= 70
