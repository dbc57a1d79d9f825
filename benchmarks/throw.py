"""The ball's path when each optimiser makes the basketball throw, from the same crouch.

This repeats figure 6 of Shen et al. (2024).
"""

import sys

import matplotlib.figure
import numpy as np

import hydrostat as hs
from hydrostat.scenes import basketball

CROUCHED, RELEASED = 36, 44  # Frames.
PATIENT = hs.optimizers.GradientDescent(1000)
# The optimiser, and the frame at which it takes over from Newton.
RIVALS = {
    "L-BFGS": (hs.optimizers.LBFGS(), CROUCHED),
    "gradient descent, up to 1,000 iterations": (PATIENT, CROUCHED),
    "gradient descent, 6 iterations": (hs.optimizers.GradientDescent(6), CROUCHED),
    "gradient descent in the last frame": (PATIENT, RELEASED - 1),
}


def follow(name: str, scene: hs.Scene, throw: hs.Run) -> np.ndarray:
    """The path of the ball's centre, until it has fallen below the ring."""
    ball = hs.Probe(scene.world, "ball")

    def is_down(state: hs.State) -> bool:
        return bool(ball.velocity(state)[2] < 0 and ball.position(state)[2] < 1.7)

    run = scene.run(start=throw, until=is_down, progress=False)
    path = np.array([ball.position(run.state(frame)) for frame in range(run.frames + 1)])
    x, y, z = (path[path[:, 2].argmax() :] - basketball.RING)[::-1].T
    miss = np.hypot(np.interp(0, z, x), np.interp(0, z, y)) if z.max() > 0 else np.inf
    rim = bool(run.records["pair_forces"][:, 1, scene.world.index("ring")].any())
    stats = {key: values[CROUCHED:RELEASED] for key, values in run.stats.items()}
    print(
        f"{name:42s}{stats['iterations'].sum():5d} iterations {stats['seconds'].sum():5.0f} s, "
        f"mean loss {stats['loss'].mean():6.1f}, apex {path[:, 2].max():.2f} m, "
        f"{miss:.2f} m from the ring's centre{', hits the rim' * rim}",
        flush=True,
    )
    return path


def main(picture: str = "throw.png") -> None:
    scene, higher = basketball.build(), basketball.build(apex=3.0)
    newton = scene.run(RELEASED, progress=False)

    def handed_over(optimizer: hs.optimizers.Optimizer, frame: int) -> hs.Run:
        options = {"optimizer": optimizer, "start": newton.until(frame), "progress": False}
        return hs.animate(scene.world, scene.goal, RELEASED, **options)

    handed_over(hs.optimizers.LBFGS(2), RELEASED - 1)  # Compiles the gradient.
    throws = {"Newton": (scene, handed_over(hs.optimizers.Newton(10), CROUCHED))}
    throws |= {name: (scene, handed_over(*rival)) for name, rival in RIVALS.items()}
    throws["Newton, on the higher arc"] = higher, higher.run(RELEASED, progress=False)
    figure = matplotlib.figure.Figure((8, 4.4), layout="constrained")
    axes = figure.subplots()
    for name, throw in throws.items():
        axes.plot(*follow(name, *throw)[:, ::2].T, label=name)
    (x, _, z), radius = basketball.RING, basketball.RING_RADIUS
    axes.plot([x - radius, x + radius], [z, z], "ko:", label="the ring")
    axes.set(xlabel="x (m)", ylabel="z (m)", aspect="equal")
    figure.legend(loc="outside right center")
    figure.savefig(picture, dpi=90, bbox_inches="tight")


if __name__ == "__main__":
    main(*sys.argv[1:])
