"""The caterpillar's step, gradient, Hessian and solved frame; and how good those frames are."""

import numpy as np
import yardstick
from timing import compile_and_time, cost, peak_megabytes

import hydrostat as hs
from hydrostat.scenes import caterpillar

FRAMES = range(40, 80, 2)  # One cycle of the gait.


def main() -> None:
    scene = caterpillar.build()
    world, controller = scene.world, hs.Controller(scene.world, scene.goal)
    compile_and_time("first frame", controller.advance, [(world.initial_state(),)])
    run = scene.run(FRAMES.stop, progress=False)
    wall = np.median(run.stats["seconds"][FRAMES.start :])
    print(f"a frame of the run: {1e3 * wall:.0f} ms, {wall / yardstick.seconds():.1f} yardsticks")

    starts = [(run.state(frame), run.record(frame)["plan"]) for frame in FRAMES]
    points = [controller.start(*start) for start in starts]
    step = compile_and_time("step", lambda state, plan: hs.step(world, state, plan[0]), starts)
    compile_and_time("gradient of a solved step", lambda loss, at: loss.gradient(at), points)
    hessian = compile_and_time(
        "Hessian of a solved step", lambda loss, at: loss.gradient_and_hessian(at), points
    )
    print(f"a Hessian costs {hessian.yardsticks / step.yardsticks:.2f} steps")
    print(f"peak memory {peak_megabytes():.0f} MB")

    bare = caterpillar.build(self_contact=False)
    without = hs.Controller(bare.world, bare.goal).advance
    without(*starts[0])
    # Timed in turns, because the difference is smaller than the machine's drift.
    costs = np.array(
        [[cost(f, [start]) for f in (controller.advance, without)] for start in starts]
    )
    seconds, yardsticks = np.median(costs[:, 0], axis=0)
    print(f"solved frame: {1e3 * seconds:.0f} ms, {yardsticks:.1f} yardsticks")
    print(f"self-contact adds {np.median(costs[:, 0, 0] / costs[:, 1, 0]) - 1:.0%}")

    def losses(optimizer: hs.optimizers.Newton) -> np.ndarray:
        advance = hs.Controller(world, scene.goal, optimizer=optimizer).advance
        return np.array([advance(*start).notes["stats.loss"] for start in starts])

    default = hs.optimizers.Newton(10)
    found = losses(default)
    for tolerance in default.tolerance, 1e-3:
        longer = hs.optimizers.Newton(10 * default.iterations, tolerance)
        print(f"the default's loss is {np.mean(found / losses(longer)) - 1:.1%} above {longer}'s")


if __name__ == "__main__":
    main()
