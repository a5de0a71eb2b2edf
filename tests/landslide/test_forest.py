import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.ensemble import RandomForestClassifier

from hazardmap.landslide.models.trees import Trees, grow_trees


def test_predicts_what_scikit_learn_does(monkeypatch):
    fitted, fit = [], RandomForestClassifier.fit
    monkeypatch.setattr(RandomForestClassifier, "fit", lambda *a: fitted.append(fit(*a)) or a[0])
    random = np.random.default_rng(0)
    inputs, others = random.integers(256, size=(2, 6, 5000), dtype=np.uint8)
    slid = inputs[0] / 2 + inputs[3] + random.normal(0, 60, 5000) > 220
    forest = grow_trees(inputs, slid, trees=8, seed=0)
    assert forest.left.max() == 253  # the trees are as large as they may be
    assert_allclose(forest.predict(others), fitted[0].predict_proba(others.T)[:, 1], atol=1e-4)


def test_each_step_down_a_tree_is_credited_to_its_input():
    # Input 0 above 9 leads from 0.4 to 0.7, and then input 2 above 5 to 0.9.
    tree = ([0, 0, 2, 0, 0], [9, 0, 5, 0, 0], [1, 0, 3, 0, 0], [2, 0, 4, 0, 0])
    forest = Trees.of([(*tree, [0.4, 0.1, 0.7, 0.6, 0.9])])
    inputs = np.array([[9, 10, 10], [0, 0, 0], [6, 5, 6]], np.uint8)
    assert forest.predict(inputs) == pytest.approx([0.1, 0.6, 0.9])
    assert_allclose(
        forest.explain(inputs, np.array([0, 0, 1], np.uint8)),
        [[-0.3, 0.3, 0.3], [0, -0.1, 0.2]],
        atol=1e-6,
    )
