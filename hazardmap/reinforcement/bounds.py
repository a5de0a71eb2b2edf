"""What a price on money proves about a knapsack: a Lagrangian bound, which settles most items."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hazardmap.arrays import Flags, Floats, Indices

_HALVINGS = 40
_LOG_PRICE_RANGE = 60.0


@dataclass(frozen=True, eq=False)
class Bound:
    """No choice within the budget is worth more than `most`."""

    most: float
    affordable: Flags
    """A good choice that the budget pays for."""
    next_best: Indices
    """The items that a slightly lower price would add, setup by setup."""
    most_if_reversed: Floats
    """For each item, the same bound on the choices that differ from `affordable` in it."""


def bound(
    value: Floats, cost: Floats, needs: sparse.csr_array, setup_cost: Floats, budget: float
) -> Bound:
    """Charge for money in place of limiting it, at the lowest price that keeps to the budget.

    An item's surplus over that charge is split evenly among its setups. Any price gives a true
    bound, so the search for the best one need not be exact.
    """
    users, setups_needed = needs.T.tocsr(), needs.sum(axis=1)

    def at(price: float) -> tuple[Floats, Floats, Floats, Flags]:
        surplus = value - price * cost
        share = surplus.clip(0) / setups_needed.clip(1)
        gain = users @ share - price * setup_cost
        return surplus, share, gain, (surplus > 0) & (needs @ (gain < 0) == 0)

    typical = value.sum() / ((cost.sum() + setup_cost.sum()) or 1)
    low, high = -_LOG_PRICE_RANGE, _LOG_PRICE_RANGE
    affordable = np.zeros(len(value), bool)
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        *_, chosen = at(typical * 2**middle)
        if cost[chosen].sum() + setup_cost[users @ chosen > 0].sum() <= budget:
            high, affordable = middle, chosen
        else:
            low = middle
    price = typical * 2**high
    surplus, share, gain, _ = at(price)
    alone = np.where(setups_needed == 0, share, 0)
    most = float(price * budget + alone.sum() + gain.clip(0).sum())
    item, setup = needs.nonzero()
    forgone = np.bincount(item, np.minimum(share[item], gain.clip(0)[setup]), len(value))
    most_with = most + surplus.clip(max=0) + needs @ gain.clip(max=0)
    tied = np.flatnonzero(at(typical * 2**low)[3] & ~affordable)
    tied = tied[np.argsort(needs[tied] @ np.arange(1, len(setup_cost) + 1), kind="stable")]
    return Bound(most, affordable, tied, np.where(affordable, most - alone - forgone, most_with))
