import numpy as np
import pytest

from hazardmap.multihazard import equations
from hazardmap.multihazard.losses import mean_loss

FAN = np.array([[1, 3, 5, 2], [1 / 3, 1, 3, 1 / 3], [1 / 5, 1 / 3, 1, 1 / 5], [1 / 2, 3, 5, 1]])


def test_ahp_gives_fans_figures():
    found, eigenvalue, ratio = equations.ahp(FAN)
    assert found == pytest.approx([0.4600, 0.1486, 0.0665, 0.3248], abs=1e-4)
    assert (eigenvalue, ratio) == pytest.approx((4.1042, 0.0386), abs=1e-4)


def test_fans_printed_entropies_give_its_printed_result():
    blend = equations.ahp_entropy(equations.ahp(FAN)[0], np.array([0.8703, 0.8261, 0.9483, 0.9519]))
    assert blend == pytest.approx([0.4421, 0.1977, 0.0697, 0.3150], abs=1e-4)
    probability = np.array([0.06672, 0.58014, 0.02246, 0.03068])
    losses, periods = np.array([0.12, 0.0925, 0.0614, 0.112]), np.array([1.4, 1.6, 1, 1.6])
    risk = equations.risk_terms(probability, losses, periods, blend).sum()
    assert risk == pytest.approx(114.55, abs=0.05)


def test_an_order_of_importance_gives_songs_criteria_and_equals_share():
    assert equations.from_order(np.array([1, 1, 2])) == pytest.approx([2 / 9, 2 / 9, 5 / 9])
    assert equations.from_order(np.array([7, 7])) == pytest.approx([0.5, 0.5])


def test_pca_by_hand():
    # The first two move as one: a component of variance 2 with loadings 1/√2. The third is a
    # component of its own, and the fourth never changes.
    rates = np.array([[1, 2, 1, 5], [1, 2, -1, 5], [-1, -2, 1, 5], [-1, -2, -1, 5]]) / 10
    assert equations.pca(rates) == pytest.approx(np.array([2**0.5, 2**0.5, 1, 0]) / (1 + 8**0.5))


@pytest.mark.parametrize("seed", range(5))
def test_weights_do_not_depend_on_the_order_of_years_or_hazards(seed):
    random = np.random.default_rng(seed)
    rates, years, hazards = random.random((7, 4)), random.permutation(7), random.permutation(4)
    for weigh in (equations.pca, lambda table: equations.entropy(equations.entropies(table))):
        assert weigh(rates[years][:, hazards]) == pytest.approx(weigh(rates)[hazards])


def test_the_scales_at_and_between_their_steps():
    assert equations.loss_score([0, 0.02, 0.07, 0.2, 0.9]) == pytest.approx(
        [0, 15, 100, 1750, 3000]
    )
    levels = [equations.level(risk) for risk in (1000, 999, 60, 20, 5, 4.99, 0, np.nan)]
    assert levels == ["I", "II", "III", "IV", "V", "VI", "VI", None]


def test_a_short_history_is_drawn_further_toward_the_mean():
    # The mean is 1 a year, and the lines are 3, 7 and 10 trips from what that would give.
    rates, prior_years = equations.shrunk_rates(np.array([4.0, 17, 0]), np.array([1.0, 10, 10]))
    scatter = 3**2 / 1 + 7**2 / 10 + 10**2 / 10 - 2
    assert prior_years == pytest.approx((21 - 201 / 21) / scatter)
    assert rates == pytest.approx([2.9712, 1.6653, 0.0496], abs=1e-4)


def test_rates_are_defined_for_one_line_and_for_no_trips():
    assert equations.shrunk_rates(np.array([6.0]), np.array([3.0]))[0] == pytest.approx([2])
    assert equations.shrunk_rates(np.zeros(2), np.array([3.0, 0]))[0].tolist() == [0, 0]


def test_an_unsolved_or_unseen_loss_is_not_taken_for_none():
    loss = mean_loss(np.array([0.1] * 900 + [np.nan] * 100))
    assert (loss.share, loss.low < 0.09, loss.high > 0.19) == (pytest.approx(0.1), True, True)
    assert mean_loss(np.zeros(1000)).high == pytest.approx(3.68 / 1000, rel=0.01)


def test_the_interval_of_a_simulated_loss_is_at_95_percent():
    # The mean is 0.2, and its standard error √(1 / 99) / 10 = 0.01005.
    loss = mean_loss(np.array([0.1, 0.3] * 50))
    assert (loss.low, loss.high) == pytest.approx((0.1803, 0.2197), abs=1e-4)
