import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from fedts.cli import main
from fedts.report.page import write_report
from tests.report.synthetic import log_line, names, write_run


def embedded(page, attribute):
    return json.loads(re.search(f"{attribute}>(.*?)</script>", page.read_text(), re.DOTALL)[1])


def test_the_answer_gives_the_planted_differences(tmp_path):
    _, answer = write_report(write_run(tmp_path, names(10)))
    assert answer == [
        (
            "Federation beats training alone and the best simple baseline, but pooling the data is "
            "more accurate still."
        ),
        (
            "Against pooling the data, the error of federation is 25.0% higher "
            "(MASE 0.725 against 0.580)."
        ),
        (
            "It is 20.0% lower against each client training alone (0.906), and 50.0% lower against "
            "the best simple baseline, ETS (1.450)."
        ),
        "Each of these differences is beyond the noise.",
    ]


@pytest.mark.parametrize(
    ("errors", "count", "words"),
    [
        ({"Federated": 2, "Local": 3, "ETS": 1}, 9, "alone, but loses to the best baseline that"),
        ({"Federated": 1, "Local": 1, "ETS": 2}, 9, "against ETS, but not against training alone"),
        ({"Federated": 1, "Local": 9}, 2, "Too few series to tell"),
        ({"Federated": 1, "Naive": 0}, 9, "is 0.7 higher"),
        ({"Federated": 0, "Naive": 0}, 9, "is the same"),
        ({"Centralized": 1, "ETS": 2}, 9, "the error of pooled training is 50.0% lower"),
        ({"Federated": 1, "RW": 2, "STL": 3}, 9, "SeasonalNaive, ETS and Theta were not run"),
        ({"Federated": 1}, 1, "Only Federated was scored"),
        ({"Naive": 2, "ETS": 1}, 9, "ETS has the lowest error"),
        ({"Federated": float("nan"), "ETS": float("nan")}, 9, "no model could be scored"),
    ],
)
def test_the_answer_follows_the_results(tmp_path, errors, count, words):
    _, answer = write_report(write_run(tmp_path, names(count), errors))
    assert words in " ".join(answer)


@pytest.mark.parametrize("best", ["ETS", "Theta"])
def test_the_answer_says_when_a_second_score_disagrees(tmp_path, best):
    write_run(tmp_path, names(9))
    for path in (tmp_path / "scores.csv", tmp_path / "metrics.csv"):
        table = pd.read_csv(path)
        table.loc[table["model"] == best, "smape"] = 0
        table.to_csv(path, index=False)
    assert write_report(tmp_path)[1][-1].endswith(f"noise; sMAPE does not confirm it for {best}.")


def test_of_two_baselines_with_one_forecast_the_answer_names_its_maker(tmp_path):
    path = write_run(tmp_path, names(6), {"Federated": 1, "STL": 2, "ETS": 2}) / "scores.csv"
    scores = pd.read_csv(path)
    scores.loc[scores["model"] != "Federated", "fallback"] = "ETS without a season"
    scores.to_csv(path, index=False)
    edit_record(tmp_path, lambda record: record.update(version=2))
    assert "ETS fell back on ETS without a season for 6 series." in write_report(tmp_path)[1]


@pytest.mark.parametrize(
    ("version", "fallbacks"),
    [
        ("v1", ["Naive for 1 series", *2 * ["SeasonalNaive for 2 series"]]),
        (
            "v2",
            [
                "Naive for 1 series",
                *2 * ["Naive for 1 series, ETS without a season for 1 series"],
                "Naive for 1 series, Theta without a season for 1 series",
            ],
        ),
    ],
)
def test_a_stored_comparison_opens_with_its_fallbacks(tmp_path, version, fallbacks):
    stored = Path(__file__).parents[1] / "fixtures" / version / "comparison"
    page, answer = write_report(shutil.copytree(stored, tmp_path / "run"))
    assert re.findall("Fallback: (.*?)</a></th>", page.read_text()) == fallbacks
    assert ("Theta were not run" in answer[-1]) == (version == "v1")


def test_a_run_of_version_1_shows_the_fallbacks_in_its_remarks(tmp_path):
    remarks = [
        {"unique_id": 0, "remark": "it has 96 points and needs 104; used SeasonalNaive"},
        {"unique_id": 1, "remark": "it has 90 points and needs 104; used SeasonalNaive"},
        {"unique_id": 2, "remark": "it is 4 throughout, so the forecast is that value"},
        {"unique_id": 3, "remark": "it has 9 points and input_size is 14, so it is padded"},
    ]
    page, _ = write_report(write_run(tmp_path, [*"0123"], {"ETS": 1}, remarks=remarks))
    assert "Fallback: SeasonalNaive for 2 series, Naive for 1 series<" in page.read_text()


def test_in_sample_rounds_are_kept_apart_from_the_levels(tmp_path):
    log = [log_line(1, 0.9, True), log_line(2, 0.8, True), log_line(3, 0.5, False)]
    page, _ = write_report(write_run(tmp_path, names(6), log=log))
    traces = {t["name"]: t for t in embedded(page, 'data-figure="chart-validation"')["data"]}
    assert traces["Federated"]["y"] == [0.9, 0.8]
    assert traces["In sample"]["y"] == [0.5]
    assert max(traces["Centralized"]["x"]) == max(traces["Local"]["x"]) < 3


def test_error_by_step_and_traffic_are_those_planted(tmp_path):
    page, _ = write_report(write_run(tmp_path, names(4)))
    steps = {t["name"]: t["y"] for t in embedded(page, 'data-figure="chart-steps"')["data"]}
    assert steps["ETS"] == [1.375] * 4
    assert embedded(page, 'data-figure="chart-traffic"')["data"][0]["x"] == [750, 2250, 64]


@pytest.mark.slow
def test_ten_thousand_series_stay_under_ten_megabytes(tmp_path):
    page, _ = write_report(write_run(tmp_path, names(10_000), h=14), ["s1234"])
    found = embedded(page, 'id="explorer"')
    assert page.stat().st_size < 10_000_000
    assert len(found["table"]["columns"][0]) == 10_000
    assert found["first"] == [0, 5000, 9999, 1234]
    assert 500 < len(found["plots"]) < 10_000
    assert {int(row) // 100 for row in found["plots"]} == set(range(100))


@pytest.mark.parametrize("given", [".", "coordinator", "coordinator/result"])
def test_a_deployment_shows_what_the_coordinator_has(tmp_path, capsys, given):
    (result := tmp_path / "coordinator/result").mkdir(parents=True)
    shutil.copy(Path(__file__).with_name("deployment_v1.json"), result / "run.json")
    assert main(["report", str(tmp_path / given)]) == 0
    said, page = capsys.readouterr().err, (tmp_path / given / "report.html").read_text()
    for words in ("2 of 3 sites", "In round 2", "0.850 times", "6 updates asked for, 5 were used"):
        assert words in said
    for words in ("&lt;b&gt;north", "did not connect in time", "<b>0.750</b>", "ε = 4"):
        assert words in page


def edit_record(folder, change):
    record = json.loads((folder / "run.json").read_text())
    change(record)
    (folder / "run.json").write_text(json.dumps(record))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: (f / "run.json").unlink(), "There is no run.json"),
        (lambda f: (f / "run.json").write_text("{"), "run.json is damaged"),
        (lambda f: edit_record(f, lambda r: r.update(version=99)), "Upgrade fedts"),
        (lambda f: edit_record(f, lambda r: r.pop("command")), "run.json is damaged"),
        (lambda f: (f / "scores.csv").unlink(), "scores.csv is missing"),
        (lambda f: (f / "history.csv").write_text("a,b\n1,2\n"), "is damaged"),
        (lambda f: (f / "report.html").write_text("mine"), "report.html is in the way"),
    ],
)
def test_a_bad_folder_gets_a_message_and_keeps_its_page(tmp_path, capsys, spoil, message):
    page, _ = write_report(write_run(tmp_path, names(3)))
    spoil(tmp_path)
    before = page.read_bytes()
    assert main(["report", str(tmp_path)]) == 1
    assert message in capsys.readouterr().err
    assert page.read_bytes() == before


def test_an_unknown_series_is_refused(tmp_path, capsys):
    assert main(["report", str(write_run(tmp_path, names(3))), "--series", "s9"]) == 1
    assert "no series ['s9']" in capsys.readouterr().err
