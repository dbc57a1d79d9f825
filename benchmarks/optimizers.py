"""Newton, L-BFGS and gradient descent from the same starts on the same caterpillar frames."""

import sys
import time

import matplotlib.figure
import numpy as np

import hydrostat as hs
from hydrostat.scenes import caterpillar

FRAMES = range(40, 80, 8)
RIVALS = {
    "Newton": hs.optimizers.Newton(10, 1e-4),
    "Newton after 2 gradient steps": hs.optimizers.Newton(8, 1e-4, gradient_steps=2),
    "L-BFGS": hs.optimizers.LBFGS(40, 0.0),
    "gradient descent": hs.optimizers.GradientDescent(40, 0.0),
}


def history(
    controller: hs.Controller, optimizer: hs.optimizers.Optimizer, state: hs.State
) -> np.ndarray:
    """Rows of (seconds, loss), from the start onwards."""
    objective, start = controller.start(state)
    began = time.perf_counter()
    iterates = optimizer.descend(objective, start)
    return np.array([(0.0, start.loss), *((time.perf_counter() - began, p.loss) for p in iterates)])


def wait(rows: np.ndarray, loss: float) -> float:
    """The seconds until the loss is as low as this, give or take a trial's accuracy."""
    return rows[rows[:, 1] <= 1.001 * loss, 0].min(initial=np.inf)


def main(picture: str = "optimizers.png") -> None:
    scene = caterpillar.build()
    run, controller = scene.run(FRAMES.stop, progress=False), hs.Controller(scene.world, scene.goal)
    history(controller, hs.optimizers.LBFGS(2, 0.0), run.state(1))  # Compiles the gradient.
    histories = {
        name: [history(controller, optimizer, run.state(frame)) for frame in FRAMES]
        for name, optimizer in RIVALS.items()
    }
    # The mark is the loss at which Newton stops by default, and its time to get there.
    losses = [history(controller, hs.optimizers.Newton(), run.state(k))[-1, 1] for k in FRAMES]
    marks = [(wait(own, loss), loss) for own, loss in zip(histories["Newton"], losses, strict=True)]
    figure = matplotlib.figure.Figure((9, 3.4), layout="constrained")
    by_iteration, by_time = figure.subplots(1, 2, sharey=True)
    counts, times = np.arange(41), np.linspace(0, 3, 200)
    for name, frames in histories.items():
        pairs = list(zip(frames, marks, strict=True))
        waits = [wait(own, loss) / took for own, (took, loss) in pairs]
        never = f"never, in {np.isinf(waits).sum()} of {len(waits)} frames"
        print(f"{name:32s} takes {np.median(waits):.1f} times as long to reach that loss; {never}")
        curves = [own[np.minimum(counts, len(own) - 1), 1] / loss for own, (_, loss) in pairs]
        by_iteration.plot(counts, np.mean(curves, axis=0), label=name)
        curves = [
            own[np.searchsorted(own[:, 0], times, "right") - 1, 1] / loss
            for own, (_, loss) in pairs
        ]
        by_time.plot(times, np.mean(curves, axis=0))
    by_iteration.set(xlabel="iterations", ylabel="loss / Newton's default loss (mean)")
    by_time.set(xlabel="seconds")
    by_iteration.legend()
    figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
