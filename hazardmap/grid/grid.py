"""The power grid of a study: its case, its assets, and what their loss would cut."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hazardmap.arrays import Floats
from hazardmap.errors import InputError
from hazardmap.grid.assets.assets import Assets
from hazardmap.grid.assets.build import build_assets, read_asset_layers
from hazardmap.grid.assets.buses import positions_in_case, read_bus_positions
from hazardmap.grid.assets.review import read_corrections
from hazardmap.grid.consequences import Consequences, MwTable, PendingShed, parse_mw_table
from hazardmap.grid.contingency import ContingencyAnalysis
from hazardmap.grid.curtailment import contingency_analysis
from hazardmap.grid.outage import Outage, Shed
from hazardmap.grid.power_flow import SingularGridError, dc_flows_mw
from hazardmap.io.cases.case import Case
from hazardmap.io.cases.read import read_case
from hazardmap.io.tables import read_table
from hazardmap.phrases import counted, listed, these
from hazardmap.runtime.context import Context
from hazardmap.runtime.notes import Notes
from hazardmap.schema.tables import GridSettings

_NOTHING_LOST = PendingShed(given=Shed(0.0, "ok"))


@dataclass(frozen=True, eq=False)
class Grid:
    settings: GridSettings
    case: Case | None
    curtailment: ContingencyAnalysis | None
    assets: Assets
    bus_positions: Floats | None
    """Rows of longitude and latitude, NaN where unknown; None without a case."""
    line_outages: dict[str, Outage | None]
    """By the id of each line. Without a layer of lines, every branch is here, drawn or not."""
    _consequences: Consequences

    def consequences(self, assets: pd.DataFrame, split: bool = True) -> list[Shed]:
        """The load shed for each of any rows of `lines`, `towers` or `sites`."""
        losses, of_row = _losses(assets, self._consequences)
        sheds = self._settle(losses, split)
        return [sheds[loss] for loss in of_row]

    def joint_consequences(self, lost: Iterable[Collection[str]], split: bool = True) -> list[Shed]:
        """The load shed when each of these sets of lines is lost at once."""
        sets, of_row = _distinct(map(frozenset, lost))
        losses = [self._consequences.of_lines(ids) if ids else _NOTHING_LOST for ids in sets]
        sheds = self._settle(losses, split)
        return [sheds[loss] for loss in of_row]

    def _settle(self, losses: Sequence[PendingShed], split: bool) -> list[Shed]:
        def solve(outages: Sequence[Outage]) -> list[Shed]:
            return self.curtailment.solve(outages, split) if self.curtailment and outages else []

        return self._consequences.settle(losses, solve)


def load_grid(settings: GridSettings, context: Context) -> Grid:
    """Read and link all that `[grid]` names. Nothing is solved yet."""
    notes, problems = context.notes, Notes()
    case = (
        problems.attempt(read_case, settings.case, context, settings.rating)
        if settings.case
        else None
    )
    positions = np.full((len(case.buses) if case else 0, 2), np.nan)
    if case and settings.buses:
        with problems.collecting():
            positions = read_bus_positions(settings.buses, case, context)
    elif case:
        positions = positions_in_case(case, notes)
    layers = problems.attempt(read_asset_layers, settings, context)
    own = settings.curtailment
    table = problems.attempt(read_table, own, context) if own else None
    links = problems.attempt(read_corrections, settings.links, context) if settings.links else None
    problems.raise_errors()
    for key in ("buses", "links"):
        if getattr(settings, key) and not case:
            notes.warn(f"grid.{key} is not used, since the study has no grid.case.")

    assets = build_assets(settings, layers or {}, links if case else None, case, positions, notes)
    line_outages = _line_outages(assets, None if settings.lines else case)
    ids = _ids_by_kind(assets, line_outages, case)
    given = {} if table is None else parse_mw_table(table, ids, case, line_outages, notes)
    consequences = Consequences(case, line_outages, given, notes)
    _report(assets, consequences, settings, notes)
    if case is None:
        return Grid(settings, None, None, assets, None, line_outages, consequences)
    _note_understated_losses(assets, case, given, notes)
    if (placed := int(np.sum(~np.isnan(positions[:, 0])))) > 0:
        notes.describe("grid", buses_with_a_position=f"{placed:,} of {len(positions):,}")
    curtailment = contingency_analysis(case, settings.model, context)
    return Grid(settings, case, curtailment, assets, positions, line_outages, consequences)


def dispatch_flows_mw(case: Case) -> Floats:
    """The DC power flow of `grid.case`, under the dispatch written in it."""
    try:
        return dc_flows_mw(case)
    except SingularGridError:
        raise InputError(
            "grid.case",
            "The reactances around a loop add up to 0, so the DC power flow has no solution",
            "Check the branches with negative reactance",
        ) from None


def _line_outages(assets: Assets, case: Case | None) -> dict[str, Outage | None]:
    outages = dict(zip(assets.lines["id"], assets.lines["outage"], strict=True))
    for branch, name in enumerate(case.branches.id.tolist() if case else ()):
        if name not in outages:
            outages[name] = Outage.of_branch(branch)
    return outages


def _ids_by_kind(assets: Assets, lines: Iterable[str], case: Case | None) -> dict[str, list[str]]:
    ids = {"line": list(lines), "substation": [], "plant": []}
    for kind, name, members in assets.sites[["kind", "id", "members"]].itertuples(index=False):
        ids[kind] += dict.fromkeys((name, *members))
    if case:
        ids.update(branch=case.branches.id.tolist(), bus=case.buses.id.tolist())
    return ids


def _distinct(items: Iterable[Collection[str]]) -> tuple[list[frozenset[str]], list[int]]:
    """The different sets among `items`, and which of them each item is."""
    seen: dict[Collection[str], int] = {}
    which = [seen.setdefault(item, len(seen)) for item in items]
    return [frozenset(item) for item in seen], which


def _losses(
    assets: pd.DataFrame, consequences: Consequences
) -> tuple[list[PendingShed], Sequence[int]]:
    """The different losses among these assets, and which of them each row has."""
    if "members" in assets:
        rows = assets[["kind", "id", "members", "outage"]].itertuples(index=False)
        return [consequences.of_site(*row) for row in rows], range(len(assets))
    carried = assets["lines"].tolist() if "lines" in assets else [(n,) for n in assets["id"]]
    sets, of_row = _distinct(carried)
    return [consequences.of_lines(ids) for ids in sets], of_row


def _report(
    assets: Assets, consequences: Consequences, settings: GridSettings, notes: Notes
) -> None:
    by_kind = {"line": assets.lines, "tower": assets.towers}
    by_kind |= {
        kind: assets.sites[assets.sites["kind"] == kind] for kind in ("substation", "plant")
    }
    for kind, table in by_kind.items():
        if table.empty:
            continue
        notes.describe("grid", **{f"{kind}s": f"{len(table):,}"})
        if not (settings.case or settings.curtailment):
            continue
        losses, of_row = _losses(table, consequences)
        unknown = np.array([not (loss.outage or loss.given) for loss in losses])[of_row]
        if names := table["id"][unknown].tolist():
            notes.describe("grid", **{f"unlinked_{kind}s": listed(names, 50)})
        if assets.review and kind == "line":
            assets.review.diagnose(table["id"].tolist(), unknown.tolist(), notes)
            continue
        if assets.review and kind == "tower":  # The diagnosis of lines speaks for their towers.
            names = table["id"][unknown & (table["line"] == "")].tolist()
        if names:
            is_most = 2 * len(names) > len(table) and not assets.filtered_out
            (notes.alarm if assets.review and kind == "tower" and is_most else notes.warn)(
                f"The load lost with {len(names):,} of {counted(len(table), kind)} is unknown "
                f"(`unlinked`): {listed(names)}. {_remedy(kind, settings)}."
            )


def _note_understated_losses(assets: Assets, case: Case, given: MwTable, notes: Notes) -> None:
    """Lines that the case has switched off, and sites of which the table gives only a part."""
    closed = frozenset(np.flatnonzero(case.branches.in_service).tolist())
    if idle := [
        name
        for name, outage in zip(assets.lines["id"], assets.lines["outage"], strict=True)
        if outage and closed.isdisjoint(outage.branches) and ("line", name) not in given
    ]:
        notes.assume(f"The case has {these(idle, 'line')} out of service, whose loss cuts 0 MW.")
    known = {key for key, shed in given.items() if shed.status != "failed"}
    if partly := [
        name
        for kind, name, members in assets.sites[["kind", "id", "members"]].itertuples(index=False)
        if (kind, name) not in known and len({(kind, one) in known for one in members}) > 1
    ]:
        notes.warn(
            f"The curtailment table gives only some of the substations of {these(partly, 'site')}. "
            "The largest of those rows stands for the whole site, so give the others too."
        )


def _remedy(kind: str, settings: GridSettings) -> str:
    if kind == "tower":
        return "Each needs a line, named in its `line` column or within snap_m, whose MW are known"
    if not settings.case:
        return "Add rows to the curtailment table"
    key = {"substation": "buses", "plant": "generators"}[kind]
    otherwise = "raise snap_m" if settings.buses else "give grid.buses"
    return f"Name a column with the `{key}` key of grid.{kind}s, or {otherwise}"
