"""The part of the report on the hazard map: how good it is, and what it is made of."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pandas as pd

from hazardmap.grid.ranking import HAZARD_CLASSES
from hazardmap.landslide.exposure import part_columns
from hazardmap.landslide.hazard_map import HazardMap
from hazardmap.landslide.models.base import ClassTable
from hazardmap.landslide.report.diagnostics import why_not_validated
from hazardmap.landslide.report.factor_maps import factor_title
from hazardmap.landslide.report.layers import Layers
from hazardmap.landslide.report.summary import spread_table
from hazardmap.landslide.validation import CURVE_SHARES, Validation, mean_curve
from hazardmap.results.layers import RasterLayer
from hazardmap.results.report import (
    Bars,
    Block,
    Curves,
    Figure,
    Heading,
    Listing,
    MapView,
    Paragraph,
    Series,
)

_MOST_BARS = 24
_ORIGINS = {
    "study": "as the study sets them",
    "paper": "as in the paper",
    "auto": "the values that 80% and 63% of the landslides exceed",
    "model": "as saved with the model",
}


def overview_section(hazard: HazardMap, layers: Layers) -> Iterator[Block]:
    """The hazard map and its classes."""
    (lower, upper), assets = hazard.thresholds.cells, hazard.thresholds.assets
    for_assets = (
        f" For assets, whose discs smooth the map, they are {assets[0]:g} and {assets[1]:g}."
    )
    if layers.evidence:
        drawn = [*layers.others, *layers.landslides]
        yield Heading("What the inventory covers")
        view = MapView("Evidence", [layers.relief, layers.evidence], drawn)
        yield Figure(
            "The steep ground, the recorded landslides and the sites to survey.", [view], 1
        )
    yield Heading("The hazard map")
    if layers.evidence:
        yield Paragraph(
            "This map shows ground that is like the places in the inventory. It does not show "
            "where landslides happen, and is here to help you mend the inventory.",
            caution=True,
        )
    yield Paragraph(
        f"{hazard.model.method.description} The thresholds between safe, medium and hazardous are "
        f"{lower:g} and {upper:g}, {_ORIGINS[hazard.thresholds.origin]}."
        + (for_assets if assets != (lower, upper) else "")
    )
    shown = [layer for layer in layers.assets if layer.name != "towers" and layer.visible]
    shown = [layer for layer in shown if len(layer.features)]
    panels = [
        MapView("Hazard", [layers.relief, layers.hazard], shown),
        MapView("Hazard classes", [layers.relief, layers.classes], layers.landslides),
    ]
    panels = panels[::-1] if layers.classes.visible else panels
    yield Figure("The hazard index and its classes.", panels, columns=1 if shown else 2)


def validation_section(hazard: HazardMap) -> Iterator[Block]:
    """The cross-validation, or why there is none."""
    yield Heading("How good the map is")
    validation, scores = hazard.fitted and hazard.fitted.validation, hazard.scores
    curves = [Series("Landslides of this study", scores.curve, CURVE_SHARES)] if scores else []
    axes = ("Share of the ground, most hazardous first", "Share of the landslides")
    if not validation:
        why = why_not_validated(hazard)
        yield Paragraph(f"There is no cross-validation: {why}.", caution=True)
        if curves and not hazard.fitted:
            success = Curves("Success rate", *axes, curves, diagonal=True)
            yield Figure("How the saved model does on this study's landslides.", [success])
        return
    yield Paragraph(
        f"The ground was cut into blocks of {hazard.training.block_m:,.0f} m, in five folds. Each "
        "fold was scored by a model built from the other four alone. The AUC is the chance that "
        "a held-out landslide scores above a random place in the same blocks: 0.5 is chance, and "
        "1 is perfect. An inventory that follows roads or towns teaches any model that bias too."
    )
    if not hazard.prepared.is_sound:
        yield Paragraph(
            "These scores only show that the model finds places like those in this inventory, "
            "which cannot carry the map. They say nothing of the hazard.",
            caution=True,
        )
    curves.append(Series("Held-out landslides", mean_curve(validation.model), CURVE_SHARES))
    success = Curves("Success rate", *axes, curves, diagonal=True)
    caption = (
        "Left: held-out landslides against random ground; the band spans the five folds. "
        "Right: the gap between the curves is what the fit has learned by heart."
    )
    yield Figure(caption, [_roc(validation), success])
    yield from _validation_tables(validation, hazard)


def factor_section(
    hazard: HazardMap, layers: Layers, maps: Sequence[RasterLayer], intensities: pd.DataFrame
) -> Iterator[Block]:
    """Each factor's map and class table, the weights, and the hazard of the samples."""
    model = hazard.model
    yield Heading("What the map is made of")
    views = [MapView(layer.title, [layers.relief, layer]) for layer in (layers.slope, *maps)]
    yield Figure("The factors.", views)
    charts = [_bars(t, intensities[intensities["factor"] == t.factor.name]) for t in model.tables]
    caption = "The intensity of each class, with its number of landslides in brackets."
    yield Figure(caption if hazard.fitted else "The saved model's intensities.", charts)
    if len(hazard.training.ground) and model.part_names:
        yield _weights(hazard)
    if hazard.fitted:
        spread = spread_table(hazard)
        for column in spread.columns[2::2]:
            spread[column] = _percent(spread[column])
        headings = ("Hazard", "Landslides", "Here or above", "Stable samples", "Here or below")
        columns = dict(zip(spread.columns, headings, strict=True))
        yield Listing("The hazard of the samples that the model was fitted to", spread, columns)


def _roc(validation: Validation) -> Curves:
    folds = np.array([fold.curve for fold in validation.model])
    label = f"Model, AUC {validation.aucs.mean():.2f}"
    model = Series(label, folds.mean(axis=0), CURVE_SHARES, folds.min(axis=0), folds.max(axis=0))
    label = f"Slope alone, AUC {validation.slope_aucs.mean():.2f}"
    slope = Series(label, mean_curve(validation.slope), CURVE_SHARES)
    return Curves("ROC", "False positive rate", "True positive rate", [model, slope], diagonal=True)


def _validation_tables(validation: Validation, hazard: HazardMap) -> Iterator[Listing]:
    counts = [len(fold.landslides) for fold in validation.model]
    folds = {
        "Fold": [*map(str, range(1, len(counts) + 1)), "All"],
        "Landslides": [*counts, sum(counts)],
        "AUC": _with_mean(validation.aucs),
        "AUC of slope alone": _with_mean(validation.slope_aucs),
    }
    landslides, ground = validation.class_shares(hazard.thresholds.cells)
    km2 = hazard.classes.area_km2
    shares = {
        "Class": HAZARD_CLASSES[1:],
        "Held-out landslides": [*_percent(landslides), ""],
        "Held-out ground": [*_percent(ground), ""],
        "The whole map": _percent(km2 / km2.sum()),
    }
    for caption, table in (("AUC by fold", folds), ("What each hazard class holds", shares)):
        yield Listing(caption, pd.DataFrame(table), {name: name for name in table})


def _bars(table: ClassTable, rows: pd.DataFrame) -> Bars:
    title = factor_title(table)
    if not table.factor.ordered:
        rows = rows.sort_values("intensity", ascending=False, kind="stable")
    if len(rows) > _MOST_BARS:
        title += f": the {_MOST_BARS} largest of {len(rows):,} classes"
        rows = rows[rows["area_km2"].rank(method="first", ascending=False) <= _MOST_BARS]
    labels = [
        label if pd.isna(events) else f"{label} ({'not surveyed' if km2 == 0 else f'{events:,}'})"
        for label, events, km2 in zip(rows["label"], rows["events"], rows["area_km2"], strict=True)
    ]
    axis = "Percent of all landslides" if table.factor.as_percent else "Landslides per 100 km²"
    is_own = table.factor.kind != "distance" or rows["intensity"].equals(rows["events_per_100km2"])
    axis = axis if is_own or table.factor.as_percent else "Intensity"
    return Bars(title, axis, labels, [Series("Intensity", rows["intensity"])])


def _weights(hazard: HazardMap) -> Listing:
    """Weights differ in unit, so each comes with how much its factor moves the hazard."""
    model = hazard.model
    table = {"Factor": list(part_columns(model.part_names).values())}
    if model.weights:
        table["Weight"] = [f"{weight:.4g}" for weight in model.weights.values()]
    spread = model.parts(hazard.training.ground.codes).std(axis=1, dtype=np.float64)
    table["Spread of its part of the hazard"] = [f"{value:.3f}" for value in spread]
    lead = "The weights, and what" if model.weights else "What"
    caption = f"{lead} each factor adds, as a standard deviation over the surveyed ground"
    return Listing(caption, pd.DataFrame(table), {name: name for name in table})


def _with_mean(aucs: np.ndarray) -> list[str]:
    return [*(f"{auc:.3f}" for auc in aucs), f"{aucs.mean():.3f} ± {aucs.std(ddof=1):.3f}"]


def _percent(shares: Iterable[float]) -> list[str]:
    return [f"{share:.0%}" for share in shares]
