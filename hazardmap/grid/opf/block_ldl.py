"""Symmetric equations with one 4 × 4 block for each bus and each branch, solved by block LDLᵀ.

A grid's factors are so sparse that general solvers spend nearly all their time on bookkeeping.
Pivoting within the blocks alone lets one pattern serve every iteration.
"""

import numpy as np

from hazardmap.arrays import Floats, Indices
from hazardmap.runtime.compiled import compiled

SIDE = 4
_TINY = 1e-30


class BlockSolver:
    """For blocks at (`near`, `far`), which must hold each pair in both directions."""

    def __init__(self, ranks: Indices, near: Indices, far: Indices) -> None:
        count = len(ranks)
        self._order = np.argsort(ranks)
        self._place = np.argsort(self._order)
        row, column = self._place[near], self._place[far]
        below = _filled_pattern(count, row, column)
        self._starts = np.cumsum([0, *map(len, below)])
        self._rows = np.array([row for rows in below for row in rows], dtype=np.intp)
        cells = np.repeat(np.arange(count), np.diff(self._starts)) * count + self._rows
        # Blocks on the diagonal come first; those above it are not stored.
        lower = count + np.searchsorted(cells, column * count + row)
        self._slots = np.select([row > column, row == column], [lower, row], -1)
        self._factors = np.empty((len(cells) + count, SIDE, SIDE))

    def factorise(self, diagonal: Floats, across: Floats) -> int:
        """Returns the number of negative eigenvalues. Both arrays are (4, 4, blocks).

        A singular matrix gives solutions that are not finite.
        """
        _gather(self._factors, self._place, diagonal, self._slots, across)
        return _factorise(self._factors, self._starts, self._rows)

    def solve(self, right: Floats) -> Floats:
        """The solution for a right-hand side of (4, buses)."""
        found = np.ascontiguousarray(right.T[self._order])
        _substitute(self._factors, self._starts, self._rows, found)
        return np.ascontiguousarray(found[self._place].T)


def _filled_pattern(count: int, rows: Indices, columns: Indices) -> list[list[int]]:
    below: list[set[int]] = [set() for _ in range(count)]
    lower = rows > columns
    for row, column in zip(rows[lower].tolist(), columns[lower].tolist(), strict=True):
        below[column].add(row)
    pattern = []
    for found in below:
        pattern.append(ordered := sorted(found))
        if ordered:
            below[ordered[0]].update(ordered[1:])
    return pattern


@compiled
def _gather(
    blocks: Floats, places: Indices, diagonal: Floats, slots: Indices, across: Floats
) -> None:
    blocks[:] = 0
    for targets, values in ((places, diagonal), (slots, across)):
        for source, target in enumerate(targets):
            if target >= 0:
                for i in range(SIDE):
                    for j in range(SIDE):
                        blocks[target, i, j] += values[i, j, source]


@compiled
def _factorise(blocks: Floats, starts: Indices, rows: Indices) -> int:
    """Leaves the inverse of D on the diagonal and L below it. Counts D's negative eigenvalues."""
    count, negatives = len(starts) - 1, 0
    work, scaled = np.empty((SIDE, 2 * SIDE)), np.empty((SIDE, SIDE))
    for pivot in range(count):
        negatives += _count_negatives(blocks[pivot], scaled)
        _invert(blocks[pivot], work)
        for entry in range(starts[pivot], starts[pivot + 1]):
            row = rows[entry]
            scaled[:] = 0
            _add_product(scaled, 1.0, blocks[count + entry], blocks[pivot])
            _add_product(blocks[row], -1.0, scaled, blocks[count + entry])
            target = starts[row]
            for later in range(entry + 1, starts[pivot + 1]):
                while rows[target] != rows[later]:
                    target += 1
                _add_product(blocks[count + target], -1.0, blocks[count + later], scaled)
            for i in range(SIDE):
                for j in range(SIDE):
                    blocks[count + entry, i, j] = scaled[i, j]
    return negatives


@compiled
def _count_negatives(block: Floats, work: Floats) -> int:
    """Symmetric elimination leaves as many negative pivots as there are negative eigenvalues."""
    for i in range(SIDE):
        for j in range(SIDE):
            work[i, j] = (block[i, j] + block[j, i]) / 2
    negatives, done = 0, 0
    for _ in range(SIDE):
        best = -1
        for i in range(SIDE):
            if not done >> i & 1 and (best < 0 or abs(work[i, i]) > abs(work[best, best])):
                best = i
        done |= 1 << best
        pivot = work[best, best] or _TINY
        negatives += int(pivot < 0)
        for i in range(SIDE):
            if not done >> i & 1:
                factor = work[i, best] / pivot
                for j in range(SIDE):
                    work[i, j] -= factor * work[best, j]
    return negatives


@compiled
def _add_product(target: Floats, sign: float, left: Floats, right: Floats) -> None:
    """target += sign · left · rightᵀ"""
    for i in range(SIDE):
        for j in range(SIDE):
            total = 0.0
            for k in range(SIDE):
                total += left[i, k] * right[j, k]
            target[i, j] += sign * total


@compiled
def _invert(block: Floats, work: Floats) -> None:
    """In place, by Gauss-Jordan elimination with row exchanges."""
    for i in range(SIDE):
        for j in range(SIDE):
            work[i, j], work[i, SIDE + j] = (block[i, j] + block[j, i]) / 2, i == j
    for step in range(SIDE):
        best = step
        for i in range(step + 1, SIDE):
            best = i if abs(work[i, step]) > abs(work[best, step]) else best
        scale = 1 / work[best, step]
        for j in range(2 * SIDE):
            work[best, j], work[step, j] = work[step, j], work[best, j] * scale
        for i in range(SIDE):
            factor = work[i, step] * (i != step)
            for j in range(2 * SIDE):
                work[i, j] -= factor * work[step, j]
    for i in range(SIDE):
        for j in range(SIDE):
            block[i, j] = work[j, SIDE + i]


@compiled
def _substitute(blocks: Floats, starts: Indices, rows: Indices, x: Floats) -> None:
    count = len(starts) - 1
    for pivot in range(count):
        for entry in range(starts[pivot], starts[pivot + 1]):
            for i in range(SIDE):
                for j in range(SIDE):
                    x[rows[entry], i] -= blocks[count + entry, i, j] * x[pivot, j]
    found = np.empty(SIDE)
    for pivot in range(count - 1, -1, -1):
        for i in range(SIDE):
            found[i] = 0
            for j in range(SIDE):
                found[i] += blocks[pivot, j, i] * x[pivot, j]
                for entry in range(starts[pivot], starts[pivot + 1]):
                    found[i] -= blocks[count + entry, j, i] * x[rows[entry], j]
        for i in range(SIDE):
            x[pivot, i] = found[i]
