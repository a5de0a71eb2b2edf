"""A synthetic grid that can be worked out by hand, laid out in metres east and north.

1 ==== 2 ---- 3 -- 5      Branches 1 and 2 join buses 1 and 2, and carry 60 MW each.
       |                  Branch 3 feeds bus 3 (30 MW), and branch 5 bus 5 (5 MW) beyond it.
       4                  Branch 4 is a transformer to bus 4 (50 MW, and a 20 MW generator).
"""

import json

import numpy as np
import shapely
from pyproj import Proj

from hazardmap.grid.grid import load_grid
from hazardmap.schema.tables import GridSettings

BUSES = {1: (0, 0), 2: (10_000, 0), 3: (20_000, 0), 4: (10_000, -50), 5: (21_000, 0)}
BRANCHES = [(1, 2), (1, 2), (2, 3), (2, 4), (3, 5)]
KILOVOLTS = {1: 220, 2: 220, 3: 220, 4: 110, 5: 220}
LOADS = {3: 30, 4: 50, 5: 5}


class Study:
    """Writes the inputs of a `[grid]` table, and loads it."""

    def __init__(self, folder, context, origin=(85.0, 27.0)):
        self.folder, self.context, self.keys = folder, context, {"model": "dc"}
        self.projection = Proj(proj="aeqd", lon_0=origin[0], lat_0=origin[1], ellps="WGS84")

    def case(self, branches=BRANCHES, kilovolts=KILOVOLTS, positions=BUSES):
        buses = [
            f"{n} 1 {LOADS.get(n, 0)} 0 0 0 1 1 0 {kv} 1 1.1 0.9" for n, kv in kilovolts.items()
        ]
        rows = [f"{start} {end} 0 0.1 0 60 0 0 0 0 1" for start, end in branches]
        self.text(
            "case",
            f"mpc.baseMVA = 100; mpc.bus = [{';'.join(buses)}]; mpc.branch = [{';'.join(rows)}];"
            "mpc.gen = [1 0 0 99 -99 1 100 1 200 0; 4 0 0 99 -99 1 100 1 20 0];",
            ".m",
        )
        if positions:
            rows = ["{},{!r},{!r}".format(n, *self.lonlat(*at)) for n, at in positions.items()]
            self.text("buses", "\n".join(["Bus,lon,lat", *rows]))
        return self

    def text(self, key, text, suffix=".csv", **options):
        path = self.folder / f"{key}{suffix}"
        path.write_text(text, encoding="utf-8")
        self.keys[key] = {"path": str(path), **options}
        return self

    def layer(self, key, rows, **options):
        """Rows of an id, a point, a list of points or a geometry, and perhaps attributes."""
        features = []
        for name, shape, *more in rows:
            if not isinstance(shape, shapely.Geometry):
                shape = (
                    shapely.LineString(shape) if isinstance(shape, list) else shapely.Point(shape)
                )
            shape = shapely.transform(shape, self.lonlat, interleaved=False)
            attributes = {"tag": name, **(more[0] if more else {})}
            features.append(
                {"type": "Feature", "geometry": shape.__geo_interface__, "properties": attributes}
            )
        text = json.dumps({"type": "FeatureCollection", "features": features})
        return self.text(key, text, ".geojson", id="tag", **options)

    def lonlat(self, east, north):
        return self.projection(np.array(east).tolist(), np.array(north).tolist(), inverse=True)

    def metres(self, frame):
        return np.column_stack(self.projection(list(frame.geometry.x), list(frame.geometry.y)))

    def load(self, **keys):
        return load_grid(GridSettings.model_validate(self.keys | keys), self.context)

    def warned(self, *words):
        return any(all(word in text for word in words) for text in self.context.notes.warnings)


def branches_by_line(grid):
    """The rows of each line's branches, from 1; None where it is unlinked."""
    lines = grid.assets.lines
    return {
        name: outage and sorted(branch + 1 for branch in outage.branches)
        for name, outage in zip(lines["id"], lines["outage"], strict=True)
    }


def megawatts(grid, frame):
    """What each asset cuts; its status where that is unknown."""
    return {
        name: shed.status if np.isnan(shed.curtailed_mw) else round(shed.curtailed_mw, 3)
        for name, shed in zip(frame["id"], grid.consequences(frame), strict=True)
    }
