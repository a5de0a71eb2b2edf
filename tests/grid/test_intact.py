"""A case that fails with no outage is found first, with its cause. Small cases are synthetic."""

import pytest

from hazardmap.app.pipeline import check, run_study
from hazardmap.grid.curtailment import contingency_analysis
from tests.app.cli.running import quick_example
from tests.grid.opf.cases import make_case

CAUSES = ("without generation", "can be generated", "ratings of", "voltage limits,")


def told(case, model, context):
    contingency_analysis(case, model, context).intact()
    (text,) = context.notes.warnings
    return text


@pytest.mark.parametrize("model", ["dc", "ac"])
@pytest.mark.parametrize(
    ("case", "words"),
    [
        (
            make_case([0, 50, 10, 30], [(0, 200)], [(0, 1), (2, 3)]),
            "40 MW are in islands without generation, at 2 buses (4, 3)",
        ),
        (
            make_case([0, 100], [(0, 70)], [(0, 1)]),
            "30 MW are beyond the 70 MW that can be generated: look for missing generators",
        ),
        (
            make_case([0, 50, 30], [(0, 200), (2, 20)], [(0, 1)]),
            "10 MW are beyond the 20 MW that can be generated around 1 bus (3)",
        ),
        (
            make_case([0, 50_000], [(0, 70)], [(0, 1)]),
            "49,930 MW are beyond the 70 MW that can be generated: check the units",
        ),
        (
            make_case([0, 0, 100], [(0, 200)], [(0, 1, 90), (1, 2, 60)]),
            "40 MW are held back by the ratings of 1 full branch (2), rated 60 MVA: look for",
        ),
        (
            make_case([0, 100], [(0, 200)], [(0, 1, 1.5)]),
            "98.5 MW are held back by the ratings of 1 full branch (1), rated 1.5 MVA: check the u",
        ),
    ],
)
def test_the_one_cause_is_named(case, words, model, context):
    text = told(case, model, context)
    assert words in text
    assert sum(cause in text for cause in CAUSES) == 1
    assert context.notes.alarms == [text]


def test_causes_add_up_and_the_largest_comes_first(context):
    case = make_case([0, 100, 15], [(0, 90)], [(0, 1, 60)])
    text = told(case, "dc", context)
    parts = ["sheds 55 of its 115 MW", "30 MW are held", "15 MW are in", "10 MW are beyond"]
    places = [text.index(part) for part in parts]
    assert places == sorted(places)


def test_impedances_in_ohms_break_only_the_ac_model(context):
    case = make_case([0, 100], [(0, 200)], [(0, 1, 150, 12.0)])
    assert not contingency_analysis(case, "dc", context).intact().is_broken
    assert "impedances must be per unit on 100 MVA" in told(case, "ac", context)


def test_a_case_with_no_ac_solution_is_broken(context):
    case = make_case([0, 100], [(0, 200, 0, -5, 5)], [(0, 1, {"charging_pu": 9.0})])
    assert "has no AC solution" in told(case, "ac", context)
    assert context.notes.alarms


def test_a_trifle_is_a_warning_and_no_alarm(context):
    case = make_case([0, 100, 0.5], [(0, 200)], [(0, 1)])
    assert "0.5 MW are in islands without generation" in told(case, "dc", context)
    assert not context.notes.alarms


def test_check_finds_the_broken_case_of_kanto_first(shared):
    notes = check(shared / "studies/kanto-case.toml")
    assert "sheds 20,176 of its 44,200 MW" in notes.warnings[0]
    assert "rated 100 MVA" in notes.alarms[0]


def test_a_run_on_a_broken_case_has_no_headline_of_megawatts(tmp_path):
    quick_example(tmp_path)
    network = tmp_path / "vectors/network.m"
    lone_load = "mpc.bus = [\n999 1 100 0 0 0 1 1 0 110 1 1.1 0.9;"
    network.write_text(network.read_text().replace("mpc.bus = [", lone_load))
    assert len(check(tmp_path / "study.toml").alarms) == 1  # for all five analyses
    result = run_study(tmp_path / "study.toml", tmp_path / "out", "landslide", workers=1).result
    alarm, *findings = [text for analysis in result.analyses for text in analysis.findings]
    assert "100 MW are in islands without generation, at 1 bus (999)" in alarm
    assert "held back until the case is mended" in findings[0]
    assert [text for text in findings if "MW" in text] == []
    assert result.analyses[0].top == []


def test_a_case_with_no_load_is_an_alarm_in_check_and_in_a_run(tmp_path):
    quick_example(tmp_path)
    with (tmp_path / "vectors/network.m").open("a") as network:
        network.write("\nmpc.bus(:, [3 4]) = 0;\n")
    notes = check(tmp_path / "study.toml")
    (alarm,) = notes.alarms
    assert alarm == notes.warnings[0]
    assert alarm.startswith("Do not rely on any MW from this case. ")
    assert "network.m has no load in service" in alarm
    result = run_study(tmp_path / "study.toml", tmp_path / "out", "landslide", workers=1).result
    first, second, *_ = result.analyses[0].findings
    assert (first, result.alarms, result.analyses[0].top) == (alarm, [alarm], [])
    assert "held back until the case is mended" in second
