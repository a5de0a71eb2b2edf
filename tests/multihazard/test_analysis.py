import re
from datetime import date
from itertools import product
from math import exp, nan, prod

import numpy as np
import pandas as pd
import pytest
import rasterio

import hazardmap
from hazardmap import limits
from hazardmap.grid.contingency import ContingencyAnalysis
from hazardmap.grid.outage import Shed

# Bus 1 feeds bus 2 (90 MW) over two lines of 60 MW each, and bus 2 feeds bus 3 (10 MW).
CASE = """mpc.baseMVA = 100;
mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 90 0 0 0 1 1 0 110 1 1.1 0.9;
           3 1 10 0 0 0 1 1 0 110 1 1.1 0.9];
mpc.gen = [1 100 0 99 -99 1 100 1 200 0];
mpc.branch = [1 2 0 0.1 0 60 0 0 0 0 1; 1 2 0 0.1 0 60 0 0 0 0 1; 2 3 0 0.1 0 0 0 0 0 0 1];
"""
GRID = '[grid]\ncase = "case.m"\nmodel = "dc"\n'
TWO = "hazards = { ice = { load_loss = 0.1 }, wind = { load_loss = 0.04 } }\n"
EQUAL = "judgements = [[1, 1], [1, 1]]\n"
LOG = 'log = "log.csv"\n'


@pytest.fixture
def run(tmp_path):
    def run(settings, grid="", **files):
        (tmp_path / "case.m").write_text(CASE)
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text, "utf-8")
        (tmp_path / "study.toml").write_text(f"{grid}[multihazard]\n{settings}", "utf-8")
        return hazardmap.run(tmp_path / "study.toml", tmp_path / "out", workers=1)

    return run


def table(results, name):
    return results.tables[f"multihazard/{name}"]


def warned(results, words):
    return any(words in warning for warning in results.summary["warnings"])


def test_song(shared, tmp_path):
    results = hazardmap.run(shared / "studies/song-2021.toml", tmp_path)
    weights = [0.1777, 0.1699, 0.1777, 0.2142, 0.2604]
    assert table(results, "hazards")["weight"].tolist() == pytest.approx(weights, abs=1e-4)
    summary = results.summary["multihazard"]
    assert (summary["risk"], summary["level"]) == (pytest.approx(88.6, abs=0.05), "III")


def test_fan(shared, tmp_path):
    summary = hazardmap.run(shared / "studies/fan-2023.toml", tmp_path).summary["multihazard"]
    assert (summary["risk"], summary["level"]) == (pytest.approx(98.45, abs=0.05), "III")
    entropies = list(summary["entropies"].values())
    assert entropies == pytest.approx([0.9614, 0.9611, 0.9575, 0.9567], abs=1e-4)
    assert list(summary["risk_by_weights"]) == ["ahp-entropy", "ahp", "entropy", "pca"]


def test_songs_trips_in_a_workbook_give_fans_rates(shared, run, tmp_path):
    counts = [(2, 47, 1, 3), (1, 73, 1, 2), (9, 31, 2, 3), (6, 45, 1, 2), (7, 48, 4, 2)]
    causes = ("覆冰", " Lightning.", "\uff37IND", "earthquake")
    rows = [
        (date(year, 1 + trip % 12, 1 + trip % 28), f"L{trip % 7}", cause)
        for year, own in zip((2017, 2018, 2019, 2021, 2022), counts, strict=True)
        for cause, count in zip(causes, own, strict=True)
        for trip in range(count)
    ]
    log = pd.DataFrame(rows, columns=["Trip Date", "Circuit", "Reason"])
    log.sample(frac=1, random_state=0).to_excel(tmp_path / "log.xlsx", index=False)
    results = run(
        'log = "log.xlsx"\nnatural_share = 0.7\n[multihazard.hazards]\n'
        'snowstorm = { load_loss = 0.1, causes = ["覆冰"] }\n'
        + "".join(
            f"{name} = {{ load_loss = 0.1 }}\n" for name in ("lightning", "wind", "earthquake")
        )
    )
    expected = pd.read_csv(shared / "studies/fan-2023-rates.csv")
    np.testing.assert_allclose(table(results, "rates"), expected, atol=6e-5)
    assert warned(results, "no record in 2020")


def test_unknown_causes_are_listed_and_a_quiet_year_counts_only_when_declared(run):
    log = "date,cause\n2020-05-01,ice\n2020-05-02,Squirrel\n2022-05-01,ice\n2022-05-02,wind\n"
    results = run(LOG + EQUAL + TWO, log=log)
    assert table(results, "hazards")["probability"].tolist() == [0.5, 0.25]
    assert warned(results, "'Squirrel' (1)")
    results = run(LOG + EQUAL + TWO + 'quiet_years = [2021]\nother_causes = ["squirrel"]')
    assert table(results, "hazards")["probability"].tolist() == pytest.approx([1 / 3, 1 / 6])
    assert not warned(results, "Squirrel")


def test_the_period_factor_comes_from_the_calendar_once_the_date_order_is_known(run):
    log = "date,cause\n02/01/2021,ice\n03/01/2021,ice\n01/06/2021,ice\n01/02/2021,wind\n"
    periods = "start,end,period\n2021-01-01,2021-01-03,Extraordinary\n2021-01-03,2021-01-13,special"
    settings = LOG + EQUAL + TWO + 'calendar = "periods.csv"\n'
    with pytest.raises(hazardmap.InputError, match=r"log\.csv, line 2.*date_order"):
        run(settings, log=log, periods=periods)
    factors = table(run(settings + 'date_order = "dmy"'), "hazards")["period_factor"]
    mean_day = 1 + (3 * 1.0 + 10 * 0.2) / 365
    assert factors.tolist() == pytest.approx([(2 + 2 + 1 + mean_day) / 4, (1 + mean_day) / 2])


def test_monte_carlo_agrees_with_full_enumeration(run):
    chances, exact = (0.3, 0.2, 0.1), 0
    for out in product([0, 1], repeat=3):
        served = min(60 * (2 - out[0] - out[1]), 100 - 10 * out[2])
        odds = prod(
            chance if lost else 1 - chance for chance, lost in zip(chances, out, strict=True)
        )
        exact += odds * (100 - served) / 100
    settings = 'draws = 20000\nhazards.ice = { probability = 0.1, trip_chance = "chance.csv" }'
    results = run(settings, GRID, chance="line,ice\n1,0.3\n2,0.2\n3,0.1\n")
    ice = table(results, "hazards").iloc[0]
    assert ice["load_loss_low"] < exact < ice["load_loss_high"] < ice["load_loss_low"] + 0.01
    assert results.summary["multihazard"]["risk_low"] < ice["risk"]


def test_each_line_from_its_own_probabilities_and_its_own_outage(run):
    hazards = "".join(
        f'hazards.{name} = {{ probability = 0.1, load_loss = 0.1, period = "{period}", '
        'line_probability = "p.csv" }\n'
        for name, period in (("ice", "extraordinary"), ("wind", "general"))
    )
    results = run(EQUAL + hazards, GRID, p="line,ice,wind\n1,0.01,0.03\n2,,0.5\n3,0.2,0.3\nX,.1,0")
    lines = table(results, "lines").set_index("id")
    # Line 1 cuts 40% (score 3000), line 3 cuts 10% (score 500).
    assert lines["risk"].dropna().to_dict() == pytest.approx({"3": 0.35 * 500, "1": 0.025 * 3000})
    assert lines["status"].to_dict() == {"3": "ok", "1": "ok", "X": "unlinked", "2": "not assessed"}
    assert lines.loc[["3", "1"], "leading_hazard"].tolist() == ["ice", "wind"]
    assert lines.loc["3", "level"] == "III"


def test_logged_trips_go_to_their_lines_and_can_be_spread_by_a_raster(spread):
    log = "date,line,cause\n" + "".join(
        f"2021-0{m}-01,1;2,ice\n2021-0{m}-02,01,wind\n" for m in "1234"
    )
    results = spread(log)
    lines = results.layers["multihazard_lines"].set_index("id").sort_index()
    # Four trips by wind over three lines of one length, at 1 : 1 : 6.
    assert lines["probability_wind"].tolist() == pytest.approx([1 - exp(-r) for r in (0.5, 0.5, 3)])
    # Ice: 4, 4 and 0 in one year, each drawn halfway to the mean of 8/3.
    rates = (10 / 3, 10 / 3, 4 / 3)
    assert lines["probability_ice"].tolist() == pytest.approx([1 - exp(-r) for r in rates])
    assert lines["trips"].tolist() == [8, 4, 0]


@pytest.fixture
def spread(run, tmp_path):
    """Wind's trips on three lines of one length, whose exposure is 1 : 1 : 6."""
    transform = rasterio.Affine(0.1, 0, 10, 0, -0.1, 0.05)
    with rasterio.open(
        tmp_path / "wind.tif", "w", "GTiff", 2, 1, 1, 4326, transform, "uint8"
    ) as out:
        out.write(np.array([[1, 6]], np.uint8), 1)
    settings = LOG + EQUAL + TWO.replace("0.04", '0.04, exposure = "wind.tif"')

    def spread(log, last_lon=10.2):
        buses = f"id,lon,lat\n1,10,0\n2,10.1,0\n3,{last_lon},0\n"
        return run(settings, GRID + 'buses = "buses.csv"\n', log=log, buses=buses)

    return spread


@pytest.mark.parametrize(
    ("header", "lines"),
    [("crew", "1234"), ("line", ["1", "", "N/A", "unknown"]), ("line", "WXYZ")],
)
def test_exposure_spreads_the_trips_that_name_no_line_of_the_grid(spread, header, lines):
    results = spread(f"date,{header},cause\n" + "".join(f"2021-05-01,{n},wind\n" for n in lines))
    expected = {name: 1 - exp(-rate) for name, rate in (("1", 0.5), ("2", 0.5), ("3", 3))}
    found = table(results, "lines").set_index("id")["probability_wind"]
    assert found.to_dict() == pytest.approx(expected)


def test_judgements_just_past_a_consistency_ratio_of_a_tenth_are_refused(run):
    # With three hazards, λ = 1 + c + 1 / c, where c³ = 3 × 3 / 3. So CR = 0.1356 / 2 / 0.58.
    hazards = "".join(f"hazards.{n} = {{ probability = 0.1, load_loss = 0.1 }}\n" for n in "abc")
    with pytest.raises(hazardmap.InputError, match=r"CR is 0\.117"):
        run(f'judgements = [[1, 3, 3], ["1/3", 1, 3], ["1/3", "1/3", 1]]\n{hazards}')


def test_a_new_line_has_a_shorter_record_and_a_loss_is_a_share_of_the_given_demand(run):
    log = "date,line,cause\n2020-05-01,1,ice\n2021-05-01,1,wind\n2022-05-01,2,ice\n"
    settings = f'{LOG}{EQUAL}{TWO}line_since = "since.csv"\ndemand_mw = 1000'
    results = run(settings, GRID, log=log, since="line,since\n3,2022\n")
    lines = table(results, "lines").set_index("id").sort_index()
    assert lines["years"].tolist() == [3, 3, 1]
    # 40, 40 and 10 MW are 4%, 4% and 1%.
    assert lines["loss_score"].tolist() == pytest.approx([30, 30, 7.5])


def test_exposure_grows_with_a_lines_length(spread):
    results = spread("date,line,cause\n2021-05-01,1,wind\n", last_lon=10.15)
    # The third line is half as long, so the trip is shared 1 : 1 : 3.
    found = table(results, "lines").set_index("id").sort_index()["probability_wind"]
    assert found.tolist() == pytest.approx([1 - exp(-rate) for rate in (0.2, 0.2, 0.6)])


def test_exposure_needs_trips_to_spread(spread):
    with pytest.raises(hazardmap.InputError, match=r"wind\.exposure.*trips_per_year"):
        spread("date,line,cause\n2021-05-01,1,ice\n")


def test_a_log_with_other_names_than_the_grids_does_not_clear_its_lines(run):
    results = run(LOG + EQUAL + TWO, GRID, log="date,line,cause\n2021-05-01,North,ice\n")
    assert "multihazard/lines" not in results.tables
    assert warned(results, "it has North, where the grid has 1, 2, 3")


def test_a_hazard_that_the_log_places_on_no_line_is_unknown_by_line(run):
    log = "date,line,cause\n2021-05-01,1,ice\n2021-05-02,,wind\n"
    results = run(LOG + EQUAL + TWO, GRID, log=log)
    assert "probability_wind" not in table(results, "lines")
    assert warned(results, "Nothing is known by line of wind")


def test_a_log_as_it_is_kept_gives_the_same_files_in_any_row_order(run):
    names = ["Alm-Berg 1", "ALM \u2013 BERG 1", "alm-berg1", "Alm-Berg 1 1", "Alm-Berg 11", "n/a"]
    rows = [f"2021-05-01 14:0{at},{name},ice\n" for at, name in enumerate(names)]
    rows += ["2021-06-01,?,bird\n", "2021-06-02,-,crane\n"]
    files = []
    for step in (1, -1):
        log = "Outage Start,Circuit Name,Cause Category\n" + "".join(rows[::step])
        results = run(LOG + EQUAL + TWO, log=log)
        assert table(results, "lines")["trips"].tolist() == [3, 1, 1]
        files.append(
            (results.files["multihazard/lines.csv"].read_bytes(), results.summary["warnings"])
        )
    assert files[0] == files[1]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (LOG + TWO.replace("wind", "Year"), "'Year' cannot be told from the column of years"),
        (LOG + TWO.replace("wind", "ICE"), "'ICE' cannot be told from 'ice'"),
        (f'log = "since.csv"\n{TWO}', 'date = "COLUMN", cause = "COLUMN"'),
        (f'{LOG}{EQUAL}{TWO}line_since = "since.csv"', "line 2: 43831 .* is not a year"),
    ],
)
def test_names_and_columns_that_would_be_misread_are_refused(run, settings, words):
    with pytest.raises(hazardmap.InputError, match=words):
        run(settings, log="date,line,cause\n2021-05-01,1,ice\n", since="line,since\n1,43831\n")


def test_too_many_draws_for_the_grid_are_refused(run, monkeypatch):
    monkeypatch.setattr(limits, "LINE_DRAWS", limits.Limit(5999, "pairs"))
    with pytest.raises(hazardmap.InputError, match="draws: 6,000 pairs"):
        run("hazards.ice = { probability = 0.1, trip_chance = 0.1 }", GRID)


def test_a_failed_draw_counts_as_a_solved_one_and_not_as_an_event_without_trips(run, monkeypatch):
    def solve(_, outages, split):
        return [Shed(nan, "failed") if at % 2 else Shed(50, "ok") for at in range(len(outages))]

    monkeypatch.setattr(ContingencyAnalysis, "solve", solve)
    results = run("draws = 20000\nhazards.ice = { probability = 0.1, trip_chance = 0.05 }", GRID)
    assert table(results, "hazards")["load_loss"][0] == pytest.approx((1 - 0.95**3) / 2, rel=0.05)


@pytest.mark.parametrize(
    ("matrix", "words"),
    [
        (
            '[[1, 9, "1/9"], ["1/9", 1, 5], [9, "1/5", 1]]',
            r"inconsistent: CR is \d.*Row \d, column",
        ),
        ('[[1, 3, 1], ["1/2", 1, 1], [1, 1, 1]]', r"Row 1, column 2 \(a against b\).*reciprocal"),
        ("[[1, 1], [1, 1]]", "2 rows for 3 hazards"),
        ("[[1, 1, 1], [1, 1], [1, 1, 1]]", r"Row 2 \(b\) has 2 entries"),
        ('[[1, 1, 1], [1, 1, "1/0"], [1, 1, 1]]', r"Row 2, column 3 \(b against c\) is '1/0'"),
        ("[[1, 1, 1], [1, 2, 1], [1, 1, 1]]", "Row 2, column 2.*Make it 1"),
    ],
)
def test_a_faulty_matrix_is_refused_by_its_entry(run, matrix, words):
    hazards = "".join(
        f"hazards.{name} = {{ probability = 0.1, load_loss = 0.1 }}\n" for name in "abc"
    )
    with pytest.raises(hazardmap.InputError, match=words):
        run(f"judgements = {matrix}\n{hazards}")


CONSTANT, ONE_YEAR = "year,ice,wind\n2020,0.1,0.2\n2021,0.1,0.2\n", "year,ice,wind\n2020,0.1,0.2\n"


def test_a_constant_history_leaves_the_judgements_to_decide(run):
    results = run(f'history = "h.csv"\njudgements = [[1, 3], [0.33, 1]]\n{TWO}', h=CONSTANT)
    assert results.summary["multihazard"]["risk"] == pytest.approx(0.75 * 50 + 0.25 * 6)


@pytest.mark.parametrize(
    ("method", "history", "words"),
    [
        ("entropy", CONSTANT, "rates that change"),
        ("pca", CONSTANT, "rates that change"),
        ("ahp-entropy", ONE_YEAR, "two or more years.*choose 'ahp'"),
        ("ahp", ONE_YEAR.replace("0.2", "20"), "line 2: 20 in the column wind"),
        ("ahp", ONE_YEAR.replace("0.2", ""), "line 2.*has no value"),
        ("ahp", CONSTANT.replace("2021", "2020"), "2020 is repeated"),
    ],
)
def test_a_history_that_cannot_serve_is_a_clear_error(run, method, history, words):
    with pytest.raises(hazardmap.InputError, match=words):
        run(f'weights = "{method}"\nhistory = "h.csv"\n{EQUAL}{TWO}', h=history)


def test_a_single_hazard_has_all_the_weight(run):
    results = run('weights = "entropy"\nhistory = "h.csv"\nhazards.ice.load_loss = 0.1', h=ONE_YEAR)
    assert results.summary["multihazard"]["risk"] == pytest.approx(50)


def busy_log(*more):
    """Three years of 40 trips: 2 by ice, 4 by wind and 34 by birds."""
    causes = ["ice"] * 2 + ["wind"] * 4 + ["birds"] * 34
    rows = [
        f"{date(year, 1 + trip % 12, 1 + trip % 28)},{cause}"
        for year in (2020, 2021, 2022)
        for trip, cause in enumerate(causes)
    ]
    return "\n".join(["date,cause", *rows, *more])


def alarms(results):
    return results.files["report.html"].read_text("utf-8").count('class="alarm"')


@pytest.mark.parametrize("stray", ["2002-03-03", "2023-01-01"])
def test_one_trip_that_stands_for_a_whole_year_is_an_alarm(run, stray):
    settings = LOG + EQUAL + TWO + 'other_causes = ["birds"]\n'
    results = run(settings, log=busy_log(f"{stray},ice"))
    # (3 * 2/40 + 1) / 4, against 2/40.
    assert f"{stray[:4]} (1 trip)" in results.summary["warnings"][0]
    assert re.search(r"ice is 0.28[78], and would be 0.05 ", results.summary["warnings"][0])
    assert alarms(results) == 1
    assert not alarms(run(settings, log=busy_log()))
    given = settings.replace("load_loss", "probability = 0.1, load_loss")
    assert not alarms(run(given, log=busy_log(f"{stray},ice")))


def test_a_hazard_that_the_default_weights_drop_is_an_alarm(run):
    quake = TWO.replace("} }", "}, quake = { probability = 0.2, load_loss = 0.5 } }")
    log = busy_log("2021-05-05,ice")
    results = run(LOG + quake, log=log)
    assert table(results, "hazards")["risk"].tolist()[-1] == 0
    assert "quake" in results.summary["warnings"][0]
    assert alarms(results) == 1
    chosen = run(LOG + quake + 'weights = "entropy"')
    assert warned(chosen, "gives it no weight")
    assert not alarms(chosen)
    assert not alarms(run(LOG + quake.replace("probability = 0.2, ", "")))  # it has no trips
