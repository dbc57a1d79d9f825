"""A factor that follows a changing matrix, and computes again only the fronts that must change.

It always has the very bits of a factor made from scratch.
"""

import functools
import itertools
from collections import deque
from typing import NamedTuple

import numpy as np

from ....support.threads import run
from . import numeric, substitution, threads
from .symbolic import Pattern, blank_fronts, starts
from .tiles import ROW, TILE
from .tree import dissect

_REMEMBERED_PATTERNS = 8  # The trials of one frame meet the same contacts again and again.
_ROOM_TO_GROW = 1.25  # For a front that contacts have enlarged.
_CYCLES_A_TILE = 200  # Of the factor, in the substitution for a tile's width of right-hand sides.
_FEWEST_IN_TILES = 3  # Fewer right-hand sides than this are quicker one by one.


class Blocks(NamedTuple):
    """A symmetric matrix, as 3x3 blocks that are summed. Each stands for its transpose too."""

    diagonal: np.ndarray
    edges: np.ndarray
    links: np.ndarray
    """(k, 2): the free nodes that each of the `contacts` joins, which may be one node twice."""
    contacts: np.ndarray


class Analysis:
    """What follows from a mesh's (E, 2) `edges` and (N,) `free` nodes, of which there are some."""

    def __init__(self, edges: np.ndarray, free: np.ndarray) -> None:
        self.tree = tree = dissect(edges, free)
        self.blank = blank_fronts(tree)
        links = np.vstack([np.arange(len(free)).repeat(2).reshape(-1, 2), edges]).astype(np.int32)
        self.pattern = Pattern(tree, self.blank, links, 0)
        """With no contacts."""
        self._patterns: deque[Pattern] = deque(maxlen=_REMEMBERED_PATTERNS)
        self.is_task = tree.task == np.arange(len(tree.task))
        self.in_order = np.flatnonzero(self.is_task).astype(np.int32)
        to_the_end = np.append(tree.cycles, 0.0)
        for task in self.in_order[::-1]:
            to_the_end[task] += to_the_end[self.blank["above"][task]]
        self.urgent_first = self.in_order[np.argsort(-to_the_end[self.in_order], kind="stable")]
        """The tasks, in an order in which threads finish at about the same time."""
        self.room = self.pattern.storage()
        self.layout = self.laid_out(self.room)

    def with_contacts(self, links: np.ndarray) -> Pattern:
        if not len(links):
            return self.pattern
        for known in self._patterns:
            if np.array_equal(known.contacts, links):
                return known
        every = np.vstack([self.pattern.links, links])
        self._patterns.appendleft(Pattern(self.tree, self.blank, every, len(links)))
        return self._patterns[0]

    def laid_out(self, room: np.ndarray) -> "_Offsets":
        """A task's last update is kept, for when only tasks above it change. Others share room."""
        kept = room[1] * self.is_task
        offsets, ends = starts(kept).tolist(), [0] * len(kept)
        parents, sizes = self.tree.parent.tolist(), room[1].tolist()
        children: list[list[int]] = [[] for _ in parents]
        for k in np.flatnonzero(~self.is_task).tolist():
            children[parents[k]].append(k)
        for parent in reversed(range(len(parents))):
            end = ends[parent]
            for child in children[parent]:
                offsets[child] = end
                ends[child] = end = end + sizes[child]
        return _Offsets(starts(room[0]), np.array(offsets), room[0].sum(), kept.sum(), max(ends))


class _Offsets(NamedTuple):
    """Where each front's panel and update start, and the sizes of the arrays that hold them."""

    panel: np.ndarray
    update: np.ndarray
    panels: int
    updates: int
    scratch: int


class Factor:
    """The Cholesky factor of the last matrix that `update` was given."""

    def __init__(self, analysis: Analysis) -> None:
        self.analysis, self._pattern = analysis, analysis.pattern
        self._fronts = self._pattern.fronts.copy()
        self._blocks = np.zeros((len(self._pattern.links), 3, 3))
        self._allocate(analysis.room, analysis.layout)

    @property
    def nbytes(self) -> int:
        return self._blocks.nbytes + self._panels.nbytes + self._updates.nbytes

    @property
    def matrix(self) -> Blocks:
        """Its own copy of that matrix."""
        ends = len(self._pattern.rank), len(self.analysis.pattern.links)
        diagonal, edges, contacts = np.split(self._blocks, ends)
        return Blocks(diagonal, edges, self._pattern.contacts, contacts)

    def update(self, matrix: Blocks) -> bool:
        """Factors the matrix, and tells whether it is positive definite. If not, do not `solve`."""
        if matrix.links.tobytes() != self._pattern.contacts.tobytes():
            self._change_pattern(self.analysis.with_contacts(matrix.links))
        first, pattern, stale = 0, self._pattern, self._stale
        for part in matrix.diagonal, matrix.edges, matrix.contacts:
            numeric.replace_blocks(self._blocks, part, first, pattern.tasks, stale)
            first += len(part)
        waits = np.zeros(len(stale), np.int32)
        numeric.count_waits(self._fronts, stale, waits)
        if not stale[-2]:
            return True

        count = threads.count(float(self.analysis.tree.cycles @ stale[:-1]))
        turns = self.analysis.in_order if count == 1 else self.analysis.urgent_first
        given = self._fronts, pattern.slots, pattern.entries, self._blocks
        work = functools.partial(
            numeric.run_tasks, *given, self._panels, self._updates, turns, waits, stale
        )
        run([functools.partial(work, _aligned(self._layout.scratch)) for _ in range(count)])
        return not stale[-2]

    def solve(self, right: np.ndarray, solution: np.ndarray) -> None:
        """Fills `solution` for `right`. Both are contiguous, (sides, N, 3)."""
        width = 1 if len(right) < _FEWEST_IN_TILES else ROW
        substitute = substitution.singly if width == 1 else substitution.in_tiles
        factor = self._fronts, self._pattern.slots, self._panels, self._pattern.rank
        groups, length = -(-len(right) // width), 3 * width * len(self.analysis.tree.order)
        count = min(groups, threads.count(groups * _CYCLES_A_TILE * len(self._panels) / TILE))
        jobs = []
        for start, end in itertools.pairwise(groups * k // count for k in range(count + 1)):
            sides, work = slice(width * start, width * end), _aligned((end - start) * length)
            jobs.append(functools.partial(substitute, *factor, right[sides], solution[sides], work))
        run(jobs)

    def finish(self) -> None:
        """Frees the memory that only another `update` would need. There can then be none."""
        self._updates = np.empty(0)

    def _allocate(self, room: np.ndarray, layout: _Offsets) -> None:
        self._room, self._layout = room, layout
        self._fronts["panel"], self._fronts["update"] = layout.panel, layout.update
        self._panels, self._updates = _aligned(layout.panels), _aligned(layout.updates)
        self._stale = np.append(self.analysis.is_task, False)
        """For each task; the one past the root takes the marks of blocks that are left out."""

    def _change_pattern(self, new: Pattern) -> None:
        old, fixed = self._pattern, len(self.analysis.pattern.links)
        moved = old.home != new.home
        disturbed = moved[old.links[:fixed, 0]] | moved[old.links[:fixed, 1]]
        for pattern in old, new:
            self._stale[pattern.tasks[:fixed][disturbed]] = True
            self._stale[pattern.tasks[fixed:]] = True
        self._pattern, self._fronts = new, new.fronts.copy()
        self._blocks = np.concatenate([self._blocks[:fixed], np.zeros((len(new.contacts), 3, 3))])
        needed = new.storage()
        if (needed > self._room).any():
            ample = (_ROOM_TO_GROW * needed / TILE).astype(int) * TILE
            room = np.maximum(self._room, np.where(needed > self.analysis.room, ample, 0))
            self._allocate(room, self.analysis.laid_out(room))
        self._fronts["panel"], self._fronts["update"] = self._layout.panel, self._layout.update


def _aligned(size: int) -> np.ndarray:
    """Room for so many numbers, in which no vector straddles two lines of the cache."""
    memory = np.empty(size + 8)
    first = -memory.__array_interface__["data"][0] % 64 // 8
    return memory[first : first + size]
