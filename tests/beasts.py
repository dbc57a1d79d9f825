"""Small creatures and made-up gaits, and what a walk must show, measured with NumPy and SciPy."""

import numpy as np
from outcomes import centres, rotations

import hydrostat as hs
from hydrostat.characters.gaits.gait import FEATURES, muscle_names


def table():
    """A slab on four legs, as a regular mesh that needs no cage."""
    box = hs.shapes.box((0.4, 0.24, 0.28), (10, 6, 7)).translated((-0.2, -0.12, 0))
    x, y, z = np.abs(box.centroids).T
    solid = (z > 0.16) | ((x > 0.12) & (y > 0.04))
    return hs.Mesh(box.vertices, box.tets, regions={"all": solid}).submesh("all").on_ground(9e-4)


def made_up_gait(body, seed=0):
    """One with random weights, which walks nowhere."""
    muscles, feet = muscle_names(body), tuple(body.feet.values())
    shapes = {"lean": (2,), "velocity": (3,), "spin": (3,), "feet": (len(feet), 3)}
    return hs.Gait(
        speed=0.1,
        measured_speed=0.1,
        agility=(1.0, 0.9),
        period=0.4,
        length=body.length,
        tipping=0.14,
        symmetry="alternate",
        muscles=tuple(muscles),
        weights=np.random.default_rng(seed).normal(0, 0.1, (len(muscles), FEATURES)),
        feet=feet,
        cycle={name: np.zeros((16, *shape)) for name, shape in shapes.items()},
        losses=(1.0, 0.5),
    )


def check_sound(run, body):
    """It never tilts by 35 degrees, inverts no tet, and keeps 98% of its edges in shape."""
    a, b = body.mesh.edges.T
    lengths = np.linalg.norm(run.positions[:, a] - run.positions[:, b], axis=2)
    stretches = lengths / lengths[0]
    assert rotations(run).as_matrix()[:, 2, 2].min() > np.cos(np.radians(35))
    assert run.stats["volume_ratio"].min() > 0
    assert ((stretches > 0.6) & (stretches < 1.5)).mean(axis=1).min() >= 0.98


def check_stopped_at(run, body, mark):
    assert np.linalg.norm(centres(run)[-1, :2] - mark) < 0.3 * body.length
    assert np.linalg.norm(centres(run)[-1] - centres(run)[-10]) < 0.01 * body.length


def footwork(run, body, foot):
    """A foot's usual lift in lengths, and how far it slides on the ground over the way walked."""
    sole = run.positions[:, body.mesh.parts[foot]]
    heights, lowest = sole[:, :, 2].min(axis=1), sole[1:, :, 2].argmin(axis=1)
    moves = np.linalg.norm(np.diff(sole[:, :, :2], axis=0), axis=2)[np.arange(run.frames), lowest]
    stands = np.maximum(heights[1:], heights[:-1]) < 0.002
    way = np.linalg.norm(centres(run)[-1] - centres(run)[0])
    return np.quantile(heights, 0.95) / body.length, moves[stands].sum() / way
