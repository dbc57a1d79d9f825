"""What the player shows in a browser."""

import io

import numpy as np
from PIL import Image


def canvas(page):
    shot = page.locator("#canvas").screenshot(style="header, #hint { display: none }")
    return np.asarray(Image.open(io.BytesIO(shot)).convert("RGB"), int)


def differ(a, b):
    return a.shape != b.shape or (np.abs(a - b).max(axis=-1) > 20).sum() > 20
