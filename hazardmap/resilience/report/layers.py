"""The base case on the map: the track, the lines, the feeders and the time slider."""

import numpy as np
from geopandas import GeoDataFrame

from hazardmap.resilience.indices import VariantResult
from hazardmap.results.layers import Animation, VectorLayer
from hazardmap.results.styles import HAZARD_RAMP, Graded
from hazardmap.weather.layers import drawn, track_layer
from hazardmap.weather.track import unbroken

LINE_CAPTIONS = {
    "rank": "Rank",
    "id": "Line",
    "from_bus": "From bus",
    "to_bus": "To bus",
    "failure_probability": "Chance of failure",
    "time_out_h": "Mean time out (h)",
    "ice_mm": "Ice (mm)",
    "peak_load_n_m": "Peak load (N/m)",
}
_FEEDER_CAPTIONS = {
    "id": "Feeder on bus",
    "load_mw": "Load (MW)",
    "lines": "Lines",
    "lines_failing": "Lines expected to fail",
    "time_out_h": "Mean time out of a line (h)",
    "ice_mm": "Ice (mm)",
}
FAILURE = Graded("Chance of failure", "failure_probability", HAZARD_RAMP[1:], (0.2, 0.5, 0.8))
TIME_OUT = Graded("Mean time out (h)", "time_out_h")
_LINES = "resilience_lines"
_MOST_FRAMES = 96


def map_layers(
    base: VariantResult, lines: GeoDataFrame, feeders: GeoDataFrame, near_lon: float
) -> list[VectorLayer]:
    """The track, the transmission lines and any feeders."""
    routes = drawn(lines, near_lon).drop(columns=["system", "feeder"]).reset_index(drop=True)
    layers = [
        track_layer(
            "resilience_track", "Ice storm: track", "ice storm", base.variant.track, near_lon
        ),
        VectorLayer(_LINES, "Ice storm: lines", routes, FAILURE, LINE_CAPTIONS),
        VectorLayer(
            "resilience_feeders",
            "Ice storm: feeders",
            drawn(feeders, near_lon),
            FAILURE,
            _FEEDER_CAPTIONS,
            square=True,
        ),
    ]
    return [layer for layer in layers if len(layer.features)]


def animation(base: VariantResult, lines: GeoDataFrame, near_lon: float) -> Animation:
    """The chance that each line has failed so far, as the storm passes."""
    variant = base.variant
    last = len(variant.hours) - 1
    steps = np.append(np.arange(0, last, -(-last // _MOST_FRAMES)), last)
    hours = variant.hours[steps]
    return Animation(
        title="Ice storm: chance of failure so far",
        layer=_LINES,
        times=variant.track.labels(hours),
        centres=unbroken(variant.track.at(hours), near_lon),
        radii_m={"Peak wind and rain": np.full(len(hours), variant.settings.radius_km * 1000.0)},
        values=base.failures.probability[steps][:, drawn(lines, near_lon).index],
        style=FAILURE,
    )
