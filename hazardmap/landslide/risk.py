"""Risk and rank of every asset, for any hazard at the towers and sites."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pandas import DataFrame

from hazardmap.arrays import Flags, Floats, Indices, add_up
from hazardmap.grid import ranking
from hazardmap.grid.grid import Grid
from hazardmap.grid.ids import id_order
from hazardmap.grid.outage import Shed
from hazardmap.grid.ranking import LineHazard, Thresholds

KINDS = ("towers", "lines", "sites")


@dataclass(frozen=True)
class Standing:
    """One kind of asset, row for row with the grid's table of it."""

    hazard: Floats
    risk: Floats
    rank: Floats
    exposed: Flags
    """Its hazard is high enough for its outage to matter."""
    no_evidence: Flags
    """It would carry no risk, but nothing shows that anyone looked there."""

    @property
    def matters(self) -> Flags:
        return self.exposed | self.no_evidence


@dataclass(frozen=True)
class Ranker:
    """Holds what does not depend on the hazard. Each mapping goes by `KINDS`."""

    thresholds: Thresholds
    never_exposed: Flags
    unsearched: Flags
    """Both for the towers, then the sites."""
    tower_on_line: Indices
    line_of_tower: Indices
    by_id: dict[str, Indices]
    sheds: dict[str, list[Shed | None]]
    """None where the outage was not solved."""
    curtailed_mw: dict[str, Floats]
    partly_buried: Flags
    """Lines with a stretch that has no towers, and so no hazard."""
    has_consequences: bool
    """The study has a case or a table of MW."""

    @classmethod
    def solving(
        cls,
        grid: Grid,
        hazard: Floats,
        thresholds: Thresholds,
        never_exposed: Flags,
        unsearched: Flags,
    ) -> Self:
        """Solve the outages that a ranking on this hazard needs, and no others."""
        tables = {kind: getattr(grid.assets, kind) for kind in KINDS}
        pairs = grid.assets.line_towers[["tower", "line"]].drop_duplicates()
        tower, line = (pairs[column].to_numpy(np.intp) for column in ("tower", "line"))
        by_id = {kind: id_order(tables[kind]["id"]) for kind in KINDS}
        unknown = {kind: np.full(len(tables[kind]), np.nan) for kind in KINDS}
        has_consequences = bool(grid.settings.case or grid.settings.curtailment)
        buried = tables["lines"]["buried_km"].to_numpy() > 0
        rules = (thresholds, never_exposed, unsearched)
        unsolved = cls(*rules, tower, line, by_id, {}, unknown, buried, has_consequences)
        sheds = {
            kind: solve_rows(grid, tables[kind], np.flatnonzero(standing.matters))
            for kind, standing in unsolved.rank(hazard).items()
        }
        _share_sheds(tables["towers"]["lines"].tolist(), sheds["towers"])
        return replace(
            unsolved, sheds=sheds, curtailed_mw={k: megawatts_of(sheds[k]) for k in KINDS}
        )

    def counted(self, hazard: Floats) -> Floats:
        """The hazard of the towers and sites, or 0 for one that is never exposed."""
        nothing = min(0.0, self.thresholds[0] - 1e-6)
        return np.where(self.never_exposed & ~np.isnan(hazard), nothing, hazard)

    def line_hazard(self, hazard: Floats) -> LineHazard:
        """What the towers of each line add up to."""
        along, count = self.counted(hazard)[self.tower_on_line], len(self.by_id["lines"])
        lines = ranking.line_hazard(along, self.line_of_tower, count, self.thresholds)
        blank = np.where(self.partly_buried & ~lines.exposed, np.nan, 0)
        return replace(lines, total=lines.total + blank, relative=lines.relative + blank)

    def along_lines(self, of_towers: NDArray[Any]) -> Floats:
        """The sum over each line's towers."""
        return add_up(self.line_of_tower, of_towers[self.tower_on_line], len(self.by_id["lines"]))

    def rank(self, hazard: Floats) -> dict[str, Standing]:
        """Every asset's standing. An exposed asset whose outage was not solved has no risk."""
        count = len(self.by_id["towers"])
        towers = self._rank_points("towers", hazard, slice(count))
        return {
            "towers": towers,
            "lines": self._rank_lines(hazard, towers.no_evidence),
            "sites": self._rank_points("sites", hazard, slice(count, None)),
        }

    def _rank_points(self, kind: str, hazard: Floats, own: slice) -> Standing:
        counted, lower = self.counted(hazard)[own], self.thresholds[0]
        no_evidence = self.unsearched[own] & (counted < lower)
        risk = ranking.point_risk(counted, self.curtailed_mw[kind], self.thresholds)
        risk[no_evidence] = np.nan
        ranks = ranking.ranks(risk, counted, self.by_id[kind])
        return Standing(hazard[own], risk, ranks, counted >= lower, no_evidence)

    def _rank_lines(self, hazard: Floats, towers_with_no_evidence: Flags) -> Standing:
        lines = self.line_hazard(hazard)
        no_evidence = (self.along_lines(towers_with_no_evidence) > 0) & (
            lines.hazardous_towers == 0
        )
        lines = replace(lines, relative=np.where(no_evidence, 0, lines.relative))
        risk = np.where(no_evidence, np.nan, ranking.line_risk(lines, self.curtailed_mw["lines"]))
        ranks = ranking.line_ranks(risk, lines, self.by_id["lines"])
        return Standing(lines.relative, risk, ranks, lines.exposed, no_evidence)


def solve_rows(grid: Grid, assets: DataFrame, rows: Indices) -> list[Shed | None]:
    """The load shed with these rows of a table of assets, and None for the others."""
    sheds: list[Shed | None] = [None] * len(assets)
    if len(rows):
        for row, shed in zip(rows.tolist(), grid.consequences(assets.iloc[rows]), strict=True):
            sheds[row] = shed
    return sheds


def _share_sheds(carried: Sequence[tuple[str, ...]], sheds: list[Shed | None]) -> None:
    """A safe tower has the outage of any exposed one that carries the same lines."""
    solved = {lines: shed for lines, shed in zip(carried, sheds, strict=True) if shed}
    sheds[:] = map(solved.get, carried)


def megawatts_of(sheds: Sequence[Shed | None]) -> Floats:
    """NaN where it is not known."""
    return np.array([shed.curtailed_mw if shed else np.nan for shed in sheds], np.float64)
