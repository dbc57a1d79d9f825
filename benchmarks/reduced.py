"""Reduced models of a cantilever that falls into a large bend: their error and their speed."""

import time

import numpy as np
from timing import cost

import hydrostat as hs

FRAMES, SIZE = 40, (1.0, 0.1, 0.12)


def cantilever(cells: tuple[int, int, int]) -> hs.World:
    mesh = hs.shapes.box(SIZE, cells)
    rubber = hs.materials.MooneyRivlin.from_elastic(young=1e6, poisson=0.4)
    beam = hs.Body(mesh, rubber, pinned=mesh.vertices[:, 0] == 0, self_contact=False)
    return hs.World([beam], gravity=(0, -2, -9.6), friction_passes=1)


def compare(world: hs.World, choices: list[tuple[int, float]]) -> None:
    full = hs.simulate(world, FRAMES, progress=False)
    farthest = np.linalg.norm(full.positions - full.positions[0], axis=2).max()
    frame = np.median(full.stats["seconds"])
    print(
        f"\n{len(world.tets):,} tets; the tip moves {farthest:.2f} m; {1e3 * frame:.0f} ms a frame"
    )
    print("order  tets summed  force error  largest error  set-up s  times real time  a step")
    for order, tolerance in choices:
        began = time.perf_counter()
        model = hs.reduced.ReducedModel(world, 30, order=order, tolerance=tolerance)
        set_up, states = time.perf_counter() - began, [model.initial_state()]
        for _ in range(FRAMES):
            states.append(model.step(states[-1]))
        misses = np.array([model.positions(state) for state in states]) - full.positions
        error = np.linalg.norm(misses, axis=2).max() / farthest
        step = cost(model.step, [(state,) for state in states[:-1]])
        print(
            f"{order:5}{len(model.cubature.tets):13}{model.cubature.error:13.1%}{error:15.2%}"
            f"{set_up:10.0f}{float(world.dt) / step.seconds:17.1f}{step}",
            flush=True,
        )


if __name__ == "__main__":
    compare(cantilever((70, 8, 9)), [(1, 0.02), (2, 0.02), (0, 0.02)])
