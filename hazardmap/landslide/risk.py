"""Risk and rank of every asset, for any hazard at the towers and sites."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pandas import DataFrame

from hazardmap.arrays import Flags, Floats, Indices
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


@dataclass(frozen=True)
class Ranker:
    """Holds what does not depend on the hazard. Each mapping goes by `KINDS`."""

    thresholds: Thresholds
    tower_on_line: Indices
    line_of_tower: Indices
    by_id: dict[str, Indices]
    sheds: dict[str, list[Shed | None]]
    """None where the outage was not solved."""
    curtailed_mw: dict[str, Floats]
    has_consequences: bool
    """The study has a case or a table of MW."""

    @classmethod
    def solving(cls, grid: Grid, towers: Floats, sites: Floats, thresholds: Thresholds) -> Self:
        """Solve the outages that a ranking on this hazard needs, and no others."""
        frames = {kind: getattr(grid.assets, kind) for kind in KINDS}
        line_towers = grid.assets.line_towers[["tower", "line"]].drop_duplicates()
        tower, line = (line_towers[column].to_numpy(np.intp) for column in ("tower", "line"))
        exposed = {
            "towers": towers >= thresholds[0],
            "lines": ranking.line_hazard(
                towers[tower], line, len(frames["lines"]), thresholds
            ).exposed,
            "sites": sites >= thresholds[0],
        }
        sheds = {kind: _solve(grid, frames[kind], np.flatnonzero(exposed[kind])) for kind in KINDS}
        by_id = {kind: id_order(frames[kind]["id"]) for kind in KINDS}
        _share_sheds(frames["towers"]["lines"].tolist(), sheds["towers"])
        curtailed_mw = {kind: _mw(sheds[kind]) for kind in KINDS}
        has_consequences = bool(grid.settings.case or grid.settings.curtailment)
        return cls(thresholds, tower, line, by_id, sheds, curtailed_mw, has_consequences)

    def line_hazard(self, towers: Floats) -> LineHazard:
        """What the towers of each line add up to."""
        hazard, count = towers[self.tower_on_line], len(self.by_id["lines"])
        return ranking.line_hazard(hazard, self.line_of_tower, count, self.thresholds)

    def rank(self, towers: Floats, sites: Floats) -> dict[str, Standing]:
        """Every asset's standing. An exposed asset whose outage was not solved has no risk."""
        lines = self.line_hazard(towers)
        risk = ranking.line_risk(lines, self.curtailed_mw["lines"])
        ranks = ranking.line_ranks(risk, lines, self.by_id["lines"])
        return {
            "towers": self._rank_points("towers", towers),
            "lines": Standing(lines.relative, risk, ranks, lines.exposed),
            "sites": self._rank_points("sites", sites),
        }

    def _rank_points(self, kind: str, hazard: Floats) -> Standing:
        risk = ranking.point_risk(hazard, self.curtailed_mw[kind], self.thresholds)
        ranks = ranking.ranks(risk, hazard, self.by_id[kind])
        return Standing(hazard, risk, ranks, hazard >= self.thresholds[0])


def _solve(grid: Grid, assets: DataFrame, rows: Indices) -> list[Shed | None]:
    sheds: list[Shed | None] = [None] * len(assets)
    if len(rows):
        for row, shed in zip(rows.tolist(), grid.consequences(assets.iloc[rows]), strict=True):
            sheds[row] = shed
    return sheds


def _share_sheds(carried: Sequence[tuple[str, ...]], sheds: list[Shed | None]) -> None:
    """A safe tower has the outage of any exposed one that carries the same lines."""
    solved = {lines: shed for lines, shed in zip(carried, sheds, strict=True) if shed}
    sheds[:] = map(solved.get, carried)


def _mw(sheds: Sequence[Shed | None]) -> Floats:
    return np.array([shed.curtailed_mw if shed else np.nan for shed in sheds], np.float64)
