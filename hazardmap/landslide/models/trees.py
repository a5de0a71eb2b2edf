"""A random forest as plain arrays, so that it is saved without pickle and applied fast.

Inputs and node numbers each fit in a byte. A node's test then runs on dozens of cells in one
vector instruction, which is many times faster than walking each cell down each tree.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hazardmap.arrays import Bytes, Flags, Singles
from hazardmap.runtime.compiled import compiled

MOST_NODES = 255
_CELLS_PER_STEP = 2048
_LEAST_PER_LEAF = 5
_MOST_SAMPLES_PER_TREE = 4000


@dataclass(frozen=True, eq=False)
class Trees:
    """Each array has a row for each tree and a column for each node; node 0 is the root.

    A cell goes to `left` if its `input` is at most `cut`, else to `right`. Children come after
    their parent, and a leaf has `left` 0.
    """

    input: Bytes
    cut: Bytes
    left: Bytes
    right: Bytes
    value: Singles
    """The share of landslides among the samples that reached the node."""

    @classmethod
    def of(cls, trees: Sequence[Sequence[Any]]) -> Self:
        """From the five lists of each tree, in the order of the fields."""
        table = np.zeros((5, len(trees), MOST_NODES))
        for number, tree in enumerate(trees):
            table[:, number, : len(tree[0])] = tree
        inputs, cut, left, right = table[:4].astype(np.uint8)
        return cls(inputs, cut, left, right, table[4].astype(np.float32))

    @property
    def base(self) -> float:
        """The prediction before anything is known of a cell."""
        return float(self.value[:, 0].mean(dtype=np.float64))

    def predict(self, inputs: Bytes) -> Singles:
        """The mean over the trees, for each column of `inputs`."""
        return _predict(self.input, self.cut, self.left, self.right, self.value, inputs)

    def explain(self, inputs: Bytes, part_of_input: Bytes) -> Singles:
        """The prediction less `base`, credited to the input that each step down a tree tested.

        There is a row for each part, and inputs may share one.
        """
        credit = _credit(
            part_of_input[self.input],
            self.left,
            self.right,
            self.value,
            int(part_of_input.max()) + 1,
        )
        return _explain(self.input, self.cut, self.left, self.right, credit, inputs).T


def grow_trees(inputs: Bytes, is_landslide: Flags, trees: int, seed: int) -> Trees:
    """Fit a forest to samples, one in each column of `inputs`."""
    from sklearn.ensemble import RandomForestClassifier

    fitted = RandomForestClassifier(
        n_estimators=trees,
        min_samples_leaf=_LEAST_PER_LEAF,
        max_leaf_nodes=(MOST_NODES + 1) // 2,
        max_samples=min(len(is_landslide), _MOST_SAMPLES_PER_TREE),
        random_state=seed,
    ).fit(inputs.T.astype(np.float32), is_landslide)
    return Trees.of([_as_lists(estimator.tree_) for estimator in fitted.estimators_])


def _as_lists(tree: Any) -> list[NDArray[Any]]:
    # scikit-learn marks leaves with negative numbers.
    tests = (tree.feature, np.floor(tree.threshold), tree.children_left, tree.children_right)
    return [*(np.maximum(column, 0) for column in tests), tree.value[:, 0, 1].round(4)]


@compiled
def _descend(
    tested: Bytes, cut: Bytes, left: Bytes, right: Bytes, inputs: Bytes, start: int, at: Bytes
) -> None:
    """Leave in `at` the leaf of one tree that each cell from `start` on ends in."""
    at[:] = 0
    for node in range(len(left)):
        low, high, limit, here = left[node], right[node], cut[node], np.uint8(node)
        if low:
            values = inputs[tested[node], start : start + len(at)]
            for cell in range(len(at)):
                child = high if values[cell] > limit else low
                at[cell] = child if at[cell] == here else at[cell]


@compiled
def _predict(
    tested: Bytes, cut: Bytes, left: Bytes, right: Bytes, value: Singles, inputs: Bytes
) -> Singles:
    result = np.zeros(inputs.shape[1], np.float32)
    for start in range(0, len(result), _CELLS_PER_STEP):
        total = result[start : start + _CELLS_PER_STEP]
        at = np.empty(len(total), np.uint8)
        for tree in range(len(left)):
            _descend(tested[tree], cut[tree], left[tree], right[tree], inputs, start, at)
            leaves = value[tree]
            for cell in range(len(at)):
                total[cell] += leaves[at[cell]]
    return result / np.float32(len(left))


@compiled
def _credit(part_tested: Bytes, left: Bytes, right: Bytes, value: Singles, parts: int) -> Singles:
    credit = np.zeros((len(left), MOST_NODES, parts), np.float32)
    for tree in range(len(left)):
        for node in range(MOST_NODES):
            if left[tree, node]:
                for child in (left[tree, node], right[tree, node]):
                    for part in range(parts):
                        credit[tree, child, part] = credit[tree, node, part]
                    step = value[tree, child] - value[tree, node]
                    credit[tree, child, part_tested[tree, node]] += step / len(left)
    return credit


@compiled
def _explain(
    tested: Bytes, cut: Bytes, left: Bytes, right: Bytes, credit: Singles, inputs: Bytes
) -> Singles:
    result = np.zeros((inputs.shape[1], credit.shape[2]), np.float32)
    for start in range(0, len(result), _CELLS_PER_STEP):
        total = result[start : start + _CELLS_PER_STEP]
        at = np.empty(len(total), np.uint8)
        for tree in range(len(left)):
            _descend(tested[tree], cut[tree], left[tree], right[tree], inputs, start, at)
            leaves = credit[tree]
            for cell in range(len(at)):
                for part in range(total.shape[1]):
                    total[cell, part] += leaves[at[cell], part]
    return result
