"""Which axis-aligned boxes overlap, in near-linear time whatever their sizes."""

import numpy as np


def bounds(corners: np.ndarray, margin: float | np.ndarray = 0.0) -> np.ndarray:
    """The boxes, (m, 2, 3) as lower and upper corner, round m sets of points (m, k, 3)."""
    # NumPy reduces a short inner axis slowly, so that axis is moved to the front.
    points = np.ascontiguousarray(corners.transpose(1, 0, 2))
    return np.stack([points.min(axis=0) - margin, points.max(axis=0) + margin], axis=1)


def overlapping(boxes: np.ndarray, others: np.ndarray | None = None) -> np.ndarray:
    """Indices (2, k) of the overlapping pairs: box and other, or each two of `boxes` once."""
    alone = others is None
    if not len(boxes) or not (alone or len(others)):
        return np.empty((2, 0), int)
    order_a, tree_a = _tree(boxes)
    order_b, tree_b = (order_a, tree_a) if others is None else _tree(others)
    a = b = np.zeros(1, np.int32)
    # Both trees are walked a level at a time, and reach their leaves together.
    for height in reversed(range(max(len(tree_a), len(tree_b)))):
        if height < len(tree_a) - 1:
            a, b = np.concatenate([2 * a, 2 * a + 1]), np.concatenate([b, b])
        if height < len(tree_b) - 1:
            a, b = np.concatenate([a, a]), np.concatenate([2 * b, 2 * b + 1])
        low_a, high_a = tree_a[min(height, len(tree_a) - 1)]
        low_b, high_b = tree_b[min(height, len(tree_b) - 1)]
        keep = (a <= b if height else a < b) if alone else np.ones(len(a), bool)
        for k in range(3):
            keep &= (low_a[k].take(a) <= high_b[k].take(b)) & (
                low_b[k].take(b) <= high_a[k].take(a)
            )
        a, b = a[keep], b[keep]
    return np.stack([order_a[a], order_b[b]])


def _tree(boxes: np.ndarray) -> tuple[np.ndarray, list[tuple[np.ndarray, np.ndarray]]]:
    """A full binary tree: the box at each leaf, and the (3, nodes) corners of each level."""
    depth = (len(boxes) - 1).bit_length()
    order = np.arange(2**depth)
    # NaN pads the leaves to a power of two; it sorts last and overlaps nothing.
    padded = np.full((2, 3, 2**depth), np.nan)
    padded[..., : len(boxes)] = boxes.transpose(1, 2, 0)
    centres = padded.sum(axis=0)
    for level in range(depth - 1):
        nodes = order.reshape(2**level, -1)
        spots = centres.take(nodes, axis=1)
        widest = np.argmax(np.fmax.reduce(spots, axis=2) - np.fmin.reduce(spots, axis=2), axis=0)
        halves = np.argpartition(spots[widest, np.arange(len(nodes))], nodes.shape[1] // 2, axis=1)
        order = np.take_along_axis(nodes, halves, axis=1).ravel()
    low, high = padded.take(order, axis=2)
    levels = [(low.copy(), high.copy())]
    for _ in range(depth):
        low, high = np.fmin(low[:, ::2], low[:, 1::2]), np.fmax(high[:, ::2], high[:, 1::2])
        levels.append((low, high))
    return order, levels
