"""What the assets know reaches the tables of the analyses."""

import pandas as pd

from hazardmap.app.pipeline import run_study
from tests.grid.assets.synthetic import BUSES
from tests.resilience.studies import STORM


def test_line_tables_have_the_users_columns_and_cables_hold(study):
    rows = [
        ("a", [BUSES[2], (15_000, 0)], {"name": "Vale", "kv": 220, "rank": "first"}),
        ("b", [(15_000, 0), BUSES[3]], {"name": "Hill", "kv": 220}),
        ("c", [BUSES[3], BUSES[5]], {"name": "Town", "power": "cable"}),
    ]
    study.case().layer("lines", rows, keep=["rank"])
    (chances := study.folder / "chances.csv").write_text("id,lightning\na,0.1\nb,0.3\nc,0.2\n")
    start = {"lon": 85.15, "lat": 26.7}
    course = {"start": start, "heading_deg": 0, "speed_kmh": 20, "duration_h": 3}
    lightning = {"probability": 0.5, "load_loss": 0.1, "line_probability": str(chances)}
    tables = {
        "grid": study.keys,
        "storm": course | {"wind": {"peak_ms": 50, "radius_km": 200, "design_ms": 30}},
        "resilience": STORM | {"start": start},
        "multihazard": {"hazards": {"lightning": lightning}},
    }
    out = run_study(tables, study.folder / "out", workers=1, cache=False).folder
    found = {
        name: pd.read_csv(out / name / "lines.csv").set_index("id")
        for name in ("storm", "resilience", "multihazard")
    }
    for name in ("storm", "multihazard"):
        assert found[name]["name"].dropna().to_dict() == {"a": "Vale", "b": "Hill", "c": "Town"}
        assert found[name].loc["a", ["voltage", "user_rank"]].tolist() == [220, "first"]
    ice = found["resilience"]
    assert ice.loc["a + b", ["name", "voltage"]].tolist() == ["Hill; Vale", 220]
    assert ice.loc["a + b", "failure_probability"] > 0
    assert ice.loc["c", "failure_probability"] == 0
