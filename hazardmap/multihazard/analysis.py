"""The multi-hazard analysis: the grid's risk, then each line's."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hazardmap.arrays import Floats
from hazardmap.multihazard.equations import level, loss_score, risk_terms
from hazardmap.multihazard.history import History
from hazardmap.multihazard.line_risk import LineRisk, assess_lines
from hazardmap.multihazard.losses import LoadLoss, simulate_loss
from hazardmap.multihazard.preparation import Prepared, prepare
from hazardmap.multihazard.weighing import Weighing
from hazardmap.results.analysis import AnalysisResult
from hazardmap.runtime.context import Context

__all__ = ["prepare", "run"]


@dataclass(frozen=True, eq=False)
class MultihazardRisk:
    """The grid's risk by hazard and by way of weighing, and each line's."""

    hazards: pd.DataFrame
    methods: pd.DataFrame
    weighing: Weighing
    history: History | None
    losses: dict[str, LoadLoss]
    lines: LineRisk | None

    @property
    def risk(self) -> float:
        return float(self.hazards["risk"].sum())

    @property
    def interval(self) -> list[float] | None:
        """The sum of the hazards' 95% intervals, if any loss was simulated."""
        hazards = self.hazards
        if hazards["risk_low"].isna().all():
            return None
        return [hazards[end].fillna(hazards["risk"]).sum() for end in ("risk_low", "risk_high")]


def run(
    prepared: Prepared, context: Context, earlier: Mapping[str, AnalysisResult]
) -> MultihazardRisk:
    """Score the grid under every weighing that the inputs allow, and each line under one."""
    names, weighing = list(prepared.settings.hazards), prepared.weighing
    losses = {name: _loss(name, prepared, context) for name in names}
    share, low, high = np.array([(loss.share, loss.low, loss.high) for loss in losses.values()]).T
    weight = weighing.by_method[weighing.method]

    def terms(shares: Floats, weights: Floats = weight) -> Floats:
        return risk_terms(prepared.probability, shares, prepared.period_factor, weights)

    risk = terms(share)
    hazards = pd.DataFrame(
        {
            "hazard": names,
            "probability": prepared.probability,
            "loss_score": loss_score(share),
            "period_factor": prepared.period_factor,
            "weight": weight,
            "risk": risk,
            "share": risk / (risk.sum() or np.nan),
            "load_loss": share,
            "load_loss_low": low,
            "load_loss_high": high,
            "risk_low": terms(low),
            "risk_high": terms(high),
        }
    )
    rows = [
        (method, total := terms(share, own).sum(), level(total), *own)
        for method, own in weighing.by_method.items()
    ]
    methods = pd.DataFrame(
        rows, columns=["method", "risk", "level", *(f"weight_{n}" for n in names)]
    )
    lines = assess_lines(prepared, prepared.period_factor * weight, earlier, context)
    return MultihazardRisk(hazards, methods, weighing, prepared.history, losses, lines)


def _loss(name: str, prepared: Prepared, context: Context) -> LoadLoss:
    settings, known = prepared.settings, prepared.by_line
    if (given := settings.hazards[name].load_loss) is not None:
        return LoadLoss(given)
    assert known.grid.curtailment  # `prepare` refuses a simulation without a case
    return simulate_loss(name, known.chances[name], settings.draws, known.grid.curtailment, context)
