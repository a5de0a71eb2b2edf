"""Each asset's cost, and what the user forces in or out."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from hazardmap.arrays import Flags, Floats, Indices
from hazardmap.errors import InputError
from hazardmap.grid.assets.assets import Assets, Kind
from hazardmap.phrases import counted, listed, nearest
from hazardmap.reinforcement.knapsack import Knapsack, within_budget
from hazardmap.reinforcement.settings import Settings
from hazardmap.runtime.notes import Notes

_NEXT_TO_NOTHING = 1e-12


@dataclass(frozen=True, eq=False)
class Costs:
    """Towers, then sites, in the order of the grid's tables. An unknown cost is NaN."""

    assets: pd.DataFrame
    """`kind`, `id`, `line`, `assumed` and `geometry`."""
    asset_cost: Floats
    lines: sparse.csr_array
    """Assets by lines: 1 where the tower carries the line."""
    line_ids: list[str]
    setup_cost: Floats
    included: Flags
    excluded: Flags

    @property
    def priced(self) -> Flags:
        """The assets whose own cost and setups are all known."""
        return ~np.isnan(self.asset_cost + self.lines @ self.setup_cost)

    def setups(self, chosen: Flags) -> Flags:
        """The lines that work on these assets needs set up."""
        return self.lines.T @ chosen.astype(float) > 0

    def spent(self, chosen: Flags) -> float:
        """The cost of these assets with their setups."""
        return float(self.asset_cost[chosen].sum() + self.setup_cost[self.setups(chosen)].sum())

    def with_setup_shares(self, chosen: Flags) -> Floats:
        """Each asset's cost and its even share of the setups, among these assets. Never 0."""
        shares = np.nan_to_num(self.setup_cost) / (self.lines.T @ chosen.astype(float)).clip(1)
        return (np.nan_to_num(self.asset_cost) + self.lines @ shares).clip(_NEXT_TO_NOTHING)

    def knapsack(self, rows: Indices, value: Floats, forced: Flags) -> Knapsack:
        """The choice among these assets, which have these values."""
        setup_cost = np.nan_to_num(self.setup_cost)
        return Knapsack(value.clip(0), self.asset_cost[rows], forced, self.lines[rows], setup_cost)


def read_costs(settings: Settings, assets: Assets, notes: Notes) -> Costs:
    """Price every asset, and check that the forced ones fit the budget."""
    towers, sites = assets.towers, assets.sites
    if towers.empty and sites.empty:
        raise InputError(
            settings.source(),
            "There are no towers, substations or plants to reinforce",
            "Give them in [grid], or give a case with bus positions",
        )
    parts = [towers.assign(kind="tower"), sites.assign(line="", assumed=False)]
    columns = ["kind", "id", "line", "assumed", "geometry"]
    table = pd.concat([part[columns] for part in parts if len(part)], ignore_index=True)
    carried = assets.line_towers[["tower", "line"]].drop_duplicates().to_numpy(np.intp).T
    shape = (len(table), len(assets.lines))
    cost, setup_cost = np.full(shape[0], np.nan), np.full(shape[1], np.nan)
    with notes.collecting():
        cost[: len(towers)] = _read_cost(settings, "tower_cost", assets, "tower")
    with notes.collecting():
        cost[len(towers) :] = _site_costs(settings, assets)
    with notes.collecting():
        setup_cost = _read_cost(settings, "line_setup_cost", assets, "line")
    included, excluded = (_named(settings, key, assets, notes) for key in ("include", "exclude"))
    notes.raise_errors()
    lines = sparse.csr_array((np.ones(carried.shape[1]), tuple(carried)), shape)
    costs = Costs(table, cost, lines, assets.lines["id"].tolist(), setup_cost, included, excluded)
    _check_forced(costs, settings)
    return costs


def _site_costs(settings: Settings, assets: Assets) -> Floats:
    costs = np.full(len(assets.sites), np.nan)
    for kind in ("substation", "plant"):
        key = f"{kind}_cost" if getattr(settings, f"{kind}_cost") is not None else "substation_cost"
        if (rows := (assets.sites["kind"] == kind).to_numpy()).any():
            costs[rows] = _read_cost(settings, key, assets, "site")[rows]
    return costs


def _read_cost(settings: Settings, key: str, assets: Assets, kind: Kind) -> Floats:
    table = {"tower": assets.towers, "site": assets.sites, "line": assets.lines}[kind]
    given = getattr(settings, key)
    if not isinstance(given, str) or table.empty:
        return np.full(len(table), given if isinstance(given, float) else np.nan)
    lowest = assets.numbers(kind, given, np.fmin)
    if np.isnan(lowest).all():
        raise InputError(
            settings.source(key),
            f"No {kind} has a cost in a column {given!r}",
            "Fill that column of its layer, or give a number without quotes",
        )
    if (wrong := (lowest < 0) | np.isinf(lowest)).any():
        raise InputError(
            assets.origins[kind][0].table.source,
            f"The cost in the column {given} is negative for {listed(table['id'][wrong])}",
            "Give costs of 0 or more, and leave the cell empty where the cost is unknown",
        )
    return assets.numbers(kind, given)


def _named(settings: Settings, key: str, assets: Assets, notes: Notes) -> Flags:
    """The assets in the list under `key`. An id may start with its kind, as in 'tower:7'."""
    flags = np.zeros(len(assets.towers) + len(assets.sites), bool)
    rows_by_name = _rows_by_name(assets) if getattr(settings, key) else {}
    for name in getattr(settings, key):
        kinds = rows_by_name.get(name, {})
        if len(kinds) == 1:
            ((kind, rows),) = kinds.items()
            flags[rows] = True
            if (count := len(set(rows))) > 1:
                notes.warn(
                    f"`{key}` takes all {counted(count, kind)} with the id {name!r}. To name one, "
                    "give each an id of its own."
                )
            continue
        if kinds:
            cause = f"{name!r} is the id of a {' and of a '.join(kinds)}"
            remedy = f"Say which, as in '{next(iter(kinds))}:{name}'"
        else:
            cause = f"No tower, substation or plant has the id {name!r}"
            remedy = f"Did you mean {nearest(name, list(rows_by_name)[:20_000])!r}?"
        notes.error(InputError(settings.source(key), cause, remedy))
    return flags


def _rows_by_name(assets: Assets) -> dict[str, dict[str, list[int]]]:
    named = [("tower", (name,)) for name in assets.towers["id"]]
    sites = assets.sites[["kind", "id", "members"]].itertuples(index=False)
    named += [(kind, (name, *members)) for kind, name, members in sites]
    rows: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, (kind, names) in enumerate(named):
        for name in names:
            rows[name][kind].append(row)
            rows[f"{kind}:{name}"][kind].append(row)
    return rows


def _check_forced(costs: Costs, settings: Settings) -> None:
    source, ids, forced = settings.source("include"), costs.assets["id"], costs.included
    if (both := forced & costs.excluded).any():
        cause = f"These are in `exclude` too: {listed(ids[both])}"
        raise InputError(source, cause, "Take each out of one list")
    if (unpriced := forced & ~costs.priced).any():
        cause = f"The cost of {listed(ids[unpriced])}, or of setting up its line, is unknown"
        raise InputError(source, cause, "Give that cost")
    if not within_budget(spent := costs.spent(forced), settings.budget):
        cause = (
            f"These assets cost {spent:,.12g} with the setup of their lines, "
            f"and the budget is {settings.budget:,.12g}"
        )
        raise InputError(source, cause, "Raise the budget, or include fewer")
