"""The answer in a few sentences."""

from collections.abc import Iterator

import pandas as pd

from hazardmap.multihazard.scores import level


def findings(
    hazards: pd.DataFrame, methods: pd.DataFrame, method: str, interval: list[float] | None
) -> Iterator[str]:
    """The grid's risk and level, and whether the weights sway them."""
    risk, first = hazards["risk"].sum(), hazards.loc[hazards["risk"].idxmax()]
    span = (
        f" ({interval[0]:,.2f} to {interval[1]:,.2f}, as losses are simulated)" if interval else ""
    )
    lead = f" The largest share, {first['share']:.0%}, is from {first['hazard']}." if risk else ""
    yield (
        f"The grid's risk is {risk:,.2f}{span}: level {level(risk)}, on a scale from I, the "
        f"highest, to VI.{lead}"
    )
    by_level = methods.groupby("level", sort=False)["method"].agg(", ".join)
    if len(by_level) > 1:
        levels = "; ".join(f"{name} with {ways}" for name, ways in by_level.items())
        yield f"The level depends on the weights, here {method}: it is {levels}."
    elif len(methods) > 1:
        yield f"The level is the same with all {len(methods)} ways to weigh the hazards."
    elif len(hazards) > 1:
        yield f"The weights are by {method}; the inputs allow no other to compare with."
