"""A scene that fills every part of the stored format. `python sample.py FOLDER` stores a sweep."""

import sys

import jax.numpy as jnp

import hydrostat as hs


def build(height=0.06):
    bar = hs.shapes.box((0.2, 0.1, 0.1), (2, 1, 1))
    bar = bar.with_skin(bar.vertices, bar.surface).translated((0, 0, 0.01))
    muscle = hs.Fiber([(0.02, 0.05, 0.09), (0.1, 0.05, 0.09), (0.18, 0.05, 0.09)], 0.05, 3e4)
    rubber = hs.materials.StableNeoHookean(1e5, 0.4)
    arm = hs.Body(bar, rubber, fibers=[muscle], pinned=bar.vertices[:, 0] == 0, name="arm")
    cube = hs.shapes.box((0.1, 0.1, 0.1), 1).translated((0.5, 0, 0.0005))
    block = hs.Body(cube, rubber, name="block")
    corners = [(0, 0.3, 0.1), (0.1, 0.3, 0.1), (0, 0.3, 0.2)]
    lift = hs.Obstacle(corners, [(0, 1, 2)], 0.2, path=lambda t: jnp.array([0, 0, t]), name="lift")
    world = hs.World([arm, block], [hs.Plane(friction=0.7, name="ground"), lift], integrator="bdf2")
    ease = hs.goals.effort() / 100
    hold = hs.goals.position(world, height, axes="z", point=(0.2, 0.05, 0.06), name="tip") + ease
    return hs.Scene(world, [hs.Phase(hold, until=0.075), hs.Phase(ease)], frames=4)


if __name__ == "__main__":
    hs.sweep(build, {"height": [0.065]}, sys.argv[1], workers=1)
