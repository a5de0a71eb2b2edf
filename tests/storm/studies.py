"""Run the analysis on a small synthetic study, without writing its files."""

from hazardmap.inputs import SharedInputs
from hazardmap.schema.tables import GridSettings
from hazardmap.storm import analysis, report
from hazardmap.storm.settings import Settings
from tests.weather.samples import section

WIND = {"peak_ms": 25, "eye_ms": 5, "radius_km": 200, "design_ms": 18.95}
ICE = {"rate_mm_h": 50, "radius_km": 130, "design_mm": 50}
SOUTHWARD = {"start": {"lon": 10.25, "lat": 4.5}, "heading_deg": 180, "speed_kmh": 100}
PASSING = {**SOUTHWARD, "duration_h": 10, "wind": WIND, "ice": ICE}


def run_storm(folder, context, grid, storm):
    inputs = SharedInputs(None, section(GridSettings, folder, "grid", grid), context)
    prepared = analysis.prepare(section(Settings, folder, "storm", storm), inputs, context)
    return report.present(analysis.run(prepared, context, {}), context)


def by_id(result, table):
    return result.tables[table].set_index("id").sort_index()
