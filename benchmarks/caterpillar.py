"""The caterpillar's step, gradient, Hessian and solved frame; and how good those frames are."""

import dataclasses

import numpy as np
from timing import compile_and_time, cost, peak_megabytes

import hydrostat as hs
from hydrostat.scenes import caterpillar

FRAMES = range(40, 80, 3)


def main() -> None:
    scene = caterpillar.build()
    world, controller = scene.world, hs.Controller(scene.world, scene.goal)
    first = world.initial_state()
    compile_and_time("first frame", controller.advance, [(first,)])
    run = scene.run(FRAMES.stop, progress=False)
    states = [(run.state(frame),) for frame in FRAMES]
    points = [controller.start(*state) for state in states]

    step = compile_and_time("step", lambda state: hs.step(world, state, state.activations), states)
    compile_and_time("gradient of a solved step", lambda loss, at: loss.gradient(at), points)
    hessian = compile_and_time(
        "Hessian of a solved step", lambda loss, at: loss.gradient_and_hessian(at), points
    )
    frame = cost(controller.advance, states)
    print(f"{'solved frame':44s}{frame}")
    print(f"a Hessian costs {hessian.yardsticks / step.yardsticks:.2f} steps")
    wall = np.median(run.stats["seconds"][FRAMES.start :])
    print(
        f"in a run, with recording: {1e3 * wall:.0f} ms a frame; peak memory {peak_megabytes():.0f} MB"
    )

    bare = caterpillar.build(self_contact=False)
    advance = hs.Controller(bare.world, bare.goal).advance
    without = compile_and_time("solved frame without self-contact", advance, states)
    print(f"self-contact adds {frame.yardsticks / without.yardsticks - 1:.0%}")

    default = hs.optimizers.Newton()
    longer = dataclasses.replace(default, iterations=10 * default.iterations, tolerance=1e-4)
    losses = [
        [solver.advance(*state).notes["stats.loss"] for state in states]
        for solver in (controller, hs.Controller(world, scene.goal, optimizer=longer))
    ]
    excess = np.mean(np.divide(*losses)) - 1
    print(f"the default's loss is {excess:.1%} above that of ten times its iterations")


if __name__ == "__main__":
    main()
