"""Twenty frames in contact of each scene, at the paper's size, beside the paper's own times."""

import importlib
import sys

import numpy as np
import yardstick

import hydrostat as hs

FRAMES = 20
# Seconds a frame on an i9-13900KF, from table 2 of Shen et al. (2024).
PAPER = {
    "caterpillar_turn": 15.4,
    "starfish": 20.3,
    "letter_t": 5.5,
    "chess": 36.6,
    "puffer": 68.6,
    "stool": 21.6,
    "lamp": 19.5,
}


def measure(name: str) -> None:
    scene = importlib.import_module(f"hydrostat.scenes.{name}").build(resolution="paper")
    touching = []

    def enough(state: hs.State) -> bool:
        touching.append(np.any(state.pair_forces))
        return sum(touching[2:]) == FRAMES  # The first frame compiles.

    run = scene.run(until=enough, progress=False)
    seconds = np.median(run.stats["seconds"][1:][touching[2:]])
    print(
        f"{name:17s}{len(run.tets):6d} tets {run.activations.shape[1]:3d} activations "
        f"{seconds:6.2f} s {seconds / yardstick.seconds():5.0f} yardsticks, "
        f"{PAPER[name] / seconds:3.0f} times the paper's speed; "
        f"first frame {run.stats['seconds'][0]:.0f} s",
        flush=True,
    )


if __name__ == "__main__":
    for scene_name in sys.argv[1:] or PAPER:
        measure(scene_name)
