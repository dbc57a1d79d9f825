import numpy as np
import pytest

import hydrostat as hs
from hydrostat.scenes import caterpillar


def advance(run, frame):
    return np.average(run.positions[frame] - run.positions[0], axis=0, weights=run.masses)


def test_it_has_the_papers_size_and_muscles():
    world = caterpillar.build().world
    fibers = world.bodies[0].fibers
    rings = [fiber for fiber in fibers if np.array_equal(fiber.points[0], fiber.points[-1])]
    assert (len(fibers), len(rings), world.num_activations) == (11, 7, 62)
    assert len(world.tets) >= 2600


@pytest.mark.slow
def test_it_crawls_by_its_muscles_alone():
    scene = caterpillar.build()
    run = scene.run(400)
    assert advance(run, 320)[0] >= 0.5 * caterpillar.LENGTH
    assert np.abs(run.activations).max() <= 1
    assert run.positions[:, :, 2].min() > 0
    corners = run.positions[:, run.tets]
    assert np.linalg.det(corners[:, :, 1:] - corners[:, :, :1]).min() > 0

    state = scene.world.initial_state()
    for activations, positions in zip(run.activations, run.positions[1:], strict=True):
        state = hs.step(scene.world, state, activations)
        np.testing.assert_allclose(state.positions, positions, atol=1e-10)


@pytest.mark.slow
def test_it_goes_nowhere_without_friction():
    run = caterpillar.build(friction=0.0).run()
    assert np.abs(run.activations).max() > 0.05
    assert np.abs(advance(run, -1)[:2]).max() < 1e-6
