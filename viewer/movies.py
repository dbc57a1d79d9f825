"""Animated GIFs and MP4 videos."""

import math
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ..geometry.extras import require
from ..simulator.run import Run
from .render import Renderer

MAX_GIF_FRAMES = 1000
"""Pillow holds a whole GIF in memory, so a longer run skips frames evenly."""
SHORTEST_GIF_DELAY = 0.02
"""Browsers play anything faster at a tenth of a second a frame."""


def write_gif(run: Run, path: Path, **options: Any) -> None:
    """A loop in real time, or in slow motion if the frames are under 20 ms apart."""
    render = Renderer(run, **options)
    stride = math.ceil(max(run.frames, 1) / MAX_GIF_FRAMES)
    frames = range(0, run.frames + 1, stride)
    # A GIF counts hundredths of a second. Rounding the times, not the delays, keeps the pace.
    delay = max(stride * run.dt, SHORTEST_GIF_DELAY)
    delays = 10 * np.diff(np.round(100 * delay * np.arange(len(frames) + 1)))
    # One palette for all frames keeps the colours from flickering.
    samples = np.concatenate([np.asarray(render(frame)) for frame in render.stage.sample(6)])
    palette = _palette(samples)
    images = (render(k).quantize(palette=palette, dither=Image.Dither.NONE) for k in frames)
    next(images).save(
        path,
        save_all=True,
        append_images=images,
        duration=delays.tolist() if len(frames) > 1 else delays[0],
        loop=0,
    )


def _palette(pixels: np.ndarray) -> Image.Image:
    """256 colours. Counting each by the root of its area keeps the ground from taking most."""
    pixels = pixels.reshape(-1, 3)
    _, first, counts = np.unique(pixels @ (2**16, 2**8, 1), return_index=True, return_counts=True)
    swatch = np.repeat(pixels[first], np.sqrt(counts).astype(int), axis=0)[None]
    return Image.fromarray(swatch).quantize(256, Image.Quantize.MEDIANCUT)


def write_mp4(run: Run, path: Path, *, size: tuple[int, int] = (1280, 720), **options: Any) -> None:
    """H.264 in real time, with every frame."""
    ffmpeg = require("imageio_ffmpeg", "export")
    render = Renderer(run, size=size, **options)
    if size[0] % 2 or size[1] % 2:
        raise ValueError(f"A video's width and height must be even, not {size}.")
    video = ffmpeg.write_frames(
        str(path), render.size, fps=1 / run.dt, quality=7, macro_block_size=1
    )
    video.send(None)
    try:
        for frame in range(run.frames + 1):
            video.send(render(frame).tobytes())
    finally:
        video.close()
