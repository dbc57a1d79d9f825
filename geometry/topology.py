"""Who neighbours whom, in arrays of tets or triangles."""

from itertools import combinations

import numpy as np

# Row k is the face opposite corner k, and points out of a positively oriented tet.
TET_FACES = np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]])
TET_EDGES = np.array([[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]])
TRIANGLE_EDGES = np.array([[0, 1], [1, 2], [2, 0]])


def sort_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """An order that brings equal rows of indices together, and which then repeat the one before.

    Rows are compared as sets. They are packed into single integers, which sort many times faster
    than `unique(axis=0)` does.
    """
    columns = list(rows.T)
    for i, j in combinations(range(len(columns)), 2):
        columns[i], columns[j] = (
            np.minimum(columns[i], columns[j]),
            np.maximum(columns[i], columns[j]),
        )
    base, keys = int(columns[-1].max(initial=0)) + 1, columns[0].astype(np.int64)
    for column in columns[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys *= base
        keys += column
    order = np.argsort(keys, kind="stable")
    keys, repeats = keys[order], np.zeros(len(keys), bool)
    repeats[1:] = keys[1:] == keys[:-1]
    return order, repeats


def group_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the distinct rows of indices: each group's first row, and each row's group."""
    order, repeats = sort_rows(rows)
    group = np.empty_like(order)
    group[order] = np.cumsum(~repeats) - 1
    return order[~repeats], group


def edges_of(cells: np.ndarray) -> np.ndarray:
    """Each edge of the tets or triangles once, lower index first."""
    edges = cells[:, TET_EDGES if cells.shape[1] == 4 else TRIANGLE_EDGES].reshape(-1, 2)
    return np.sort(edges[group_rows(edges)[0]], axis=1)


def components(count: int, links: np.ndarray) -> np.ndarray:
    """Label `count` items so that those in one row of `links` share a label."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    first, others = np.repeat(links[:, 0], links.shape[1] - 1), links[:, 1:].ravel()
    graph = coo_array((np.ones(len(first), bool), (first, others)), shape=(count, count))
    return connected_components(graph, directed=False)[1]


def drop_unused(vertices: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Remove the vertices that no cell names, keeping the order of the rest."""
    used = np.bincount(cells.ravel(), minlength=len(vertices)) > 0
    return vertices[used], (np.cumsum(used) - 1)[cells]
