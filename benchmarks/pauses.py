"""Waits in mid-run: as the contacts of twenty stacked cubes grow, and for a horizon of eight."""

import time

import numpy as np

import hydrostat as hs

FLESH = hs.materials.StableNeoHookean(1e6, 0.3)


def stack() -> None:
    cubes = [hs.Body(hs.shapes.box(0.1, 1).on_ground(0.002 + 0.102 * k), FLESH) for k in range(20)]
    stats = hs.simulate(hs.World(cubes, [hs.Plane()]), 12, progress=False).stats
    print(
        f"Twenty cubes: {stats['seconds'][0]:.1f} s for the first frame, and at most "
        f"{stats['seconds'][1:].max():.1f} s for a later one, "
        f"with up to {stats['contacts'].max()} contacts"
    )


def horizon() -> None:
    mesh = hs.shapes.box((0.28, 0.16, 0.12), (7, 4, 3)).on_ground()
    fibers = hs.layouts.longitudinal(mesh, count=4, segments=3, radius=0.04, strength=1e4)
    body = hs.Body(mesh, hs.materials.StableNeoHookean(5e4, 0.4), fibers=fibers)
    world = hs.World([body], [hs.Plane()])
    goal = hs.goals.position(world, 0.065, axes="z") + 0.01 * hs.goals.effort()
    seconds = []
    for frames in 1, 8, 8:
        began = time.perf_counter()
        hs.animate(world, goal, 1, horizon=frames, progress=False)
        seconds.append(time.perf_counter() - began)
    print(
        "First frames: {} s; then with horizon=8, {} s; and again, {} s".format(
            *np.round(seconds, 1)
        )
    )


if __name__ == "__main__":
    stack()
    horizon()
