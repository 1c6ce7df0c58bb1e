"""Covariates known in advance that hold words."""

import hashlib
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

from fedts import DataError, FederatedForecaster
from fedts.cli import main
from fedts.data.options import ReadOptions
from fedts.data.read import read_future, read_panel
from fedts.data.words import code, commonest, identities, is_code
from fedts.features.inputs import read_ahead, read_inputs
from fedts.federation.deploy import create
from fedts.settings import Settings
from tests.federation.deploy import rig
from tests.federation.deploy.test_run import Wire
from tests.frames import fitted, table

OPTIONS = ReadOptions(future_cols=("offer",))


def offers(cells, start="2024-01-01", freq="D"):
    stamps = pd.date_range(start, periods=len(cells), freq=freq)
    return pd.DataFrame({"unique_id": "a", "ds": stamps, "y": 1.0, "offer": cells})


def codes(*words):
    return [code(word) for word in words]


def column(panel, at=0):
    return panel.series[at].future[:, 0].tolist()


def test_a_code_is_the_hash_of_its_word_and_no_measurement_is_one():
    k = int(hashlib.sha256(b"tv spot").hexdigest()[:12], 16)
    assert code(" TV\u00a0 Spot") == 2.0**200 * (1 + k / 2**48)
    values = np.array([code("tv spot"), 0, -code("a"), np.nan, 1e300, np.nextafter(2.0**200, 1e99)])
    assert is_code(values).tolist() == [True] + [False] * 5
    assert identities(values).tolist() == [k] + [-1] * 5
    assert is_code(np.stack([values, values]).T[:, 1]).sum() == 1


def test_the_commonest_word_is_that_of_a_slow_count():
    rng = np.random.default_rng(0)
    values, groups = rng.choice([*codes(*"abc"), np.nan], 200), rng.integers(-2, 62, 200)
    counts = [Counter(values[(groups == g) & ~np.isnan(values)][::-1]) for g in range(60)]
    expected = [own.most_common(1)[0][0] if own else np.nan for own in counts]
    assert_array_equal(commonest(values, groups, 60), expected)


@pytest.mark.parametrize("form", ["str", "object", "category", "csv", "parquet", "pandas csv"])
def test_every_form_of_a_table_gives_the_same_codes(form, tmp_path):
    source = offers(["Radio", None, "none", "NA", "radio ", "2 for 1", ""])
    if form.endswith("csv"):
        source.to_csv(path := tmp_path / "t.csv", index=False)
        source = path if form == "csv" else pd.read_csv(path)
    elif form == "parquet":
        source.to_parquet(source := tmp_path / "t.parquet")
    else:
        source = source.astype({"offer": form})
    panel = read_panel(source, OPTIONS)
    assert column(panel) == codes("radio", "", "", "", "radio", "2 for 1", "")
    assert any("'offer' is read as words: '2 for 1', 'Radio', 'none'." in n for n in panel.notes)


@pytest.mark.parametrize(
    "cells",
    [["0"] * 90 + ["a", "b"] * 2, ["no"] * 9 + ["flyer"] * 2, [""] * 500 + ["tv"], ["none"] * 3],
)
def test_rare_words_make_a_column_of_words(cells):
    assert column(read_panel(offers(cells), OPTIONS)) == codes(*cells)


@pytest.mark.parametrize(
    "cells",
    [
        ["1.5", "2.5", "2.S", "3"],
        ["0", "1"] * 9 + ["l", "o", "O0"],
        ["yes", "no"] * 9 + ["yse"] * 2,
        ["broken"] * 20 + ["1", "2", "3"],
    ],
)
def test_numbers_with_a_mistake_are_refused(cells):
    with pytest.raises(DataError, match=r"column 'offer', row \d+.* is not a number"):
        read_panel(offers(cells), OPTIONS)


@pytest.mark.parametrize("cells", [["5 kr", "7 kr"], ["EUR 5", "EUR 7"], ["\uff15", "\uff17"]])
def test_numbers_in_any_spelling_stay_numbers(cells):
    assert column(read_panel(offers(cells), OPTIONS)) == [5, 7]


def test_only_absent_rows_and_named_cells_are_gaps():
    frame = offers(["tv", "", "unknown", "tv", "radio"]).drop(index=3)
    panel = read_panel(frame, OPTIONS.replace(na_values=["unknown"]))
    assert_array_equal(column(panel), [*codes("tv", ""), np.nan, np.nan, code("radio")])


@pytest.mark.parametrize(
    ("cells", "words"),
    [([np.nan, np.nan], ("", "")), ([10, np.nan], ("10", "")), (["no", "10"], ("no", "10"))],
)
def test_a_later_table_keeps_the_words_of_the_first(cells, words):
    first = read_panel(offers(["tv", "radio", "10", "tv"]), OPTIONS)
    later, known = offers(cells, "2024-01-05"), {"timeline": first.timeline, "known": first.series}
    assert column(read_panel(later, OPTIONS, **known)) == codes(*words)
    assert read_future(later, OPTIONS, **known)["offer"].tolist() == codes(*words)


def test_a_later_table_cannot_turn_numbers_into_words():
    first = read_panel(offers([1, 2, 3]), OPTIONS)
    with pytest.raises(DataError, match="'tv' is not a number"):
        read_future(offers(["tv", "tv"]), OPTIONS, timeline=first.timeline, known=first.series)


def test_the_files_of_a_folder_agree_on_words(tmp_path):
    for name, cells in {"a": ["", ""], "b": ["tv", "0", "tv"], "c": ["0", "0"]}.items():
        offers(cells).assign(unique_id=name).to_csv(tmp_path / f"{name}.csv", index=False)
    panel = read_panel(tmp_path, OPTIONS)
    assert [column(panel, 0), column(panel, 2)] == [codes("", ""), codes("0", "0")]


@pytest.mark.parametrize(("rule", "first"), [("sum", "tv"), ("mean", "tv"), ("last", "radio")])
def test_merged_rows_keep_a_word(rule, first):
    frame = offers(["tv", "tv", "radio", "tv", "", "mail"], freq="8h")
    panel = read_panel(frame, OPTIONS.replace(freq="D", duplicates=rule))
    assert column(panel) == codes(first, "mail")


def test_blocks_keep_a_word():
    frame = offers(["tv", "tv", "", "", "mail", "", "tv", "mail", "mail"]).assign(price=range(9))
    frame.loc[6:, "y"] = np.nan
    settings = Settings(block=3, future_cols=("offer", "price"))
    panel = read_inputs(frame, settings)
    assert panel.series[0].future.tolist() == [[code("tv"), 1], [code(""), 4]]
    assert panel.series[0].ahead.tolist() == [[code("mail"), 7]]
    coming = read_ahead(frame, settings, panel.timeline, panel.series)
    assert coming[["offer", "price"]].to_numpy().tolist() == [[code("mail"), 7]]


def test_a_frame_shows_words_and_never_codes():
    panel = read_panel(offers(["TV", "none", "Radio"]), OPTIONS)
    assert panel.to_frame()["offer"].tolist() == ["TV", "none", "Radio"]
    assert replace(panel, vocabulary={}).to_frame()["offer"].str.startswith("word ").all()


def test_each_way_to_give_the_coming_words_gives_one_forecast(tmp_path, capsys):
    whole = table().assign(offer=["tv", "", "", "radio", ""] * 28)
    coming = whole["ds"] > "2022-03-09"
    model = fitted(whole[~coming], future_cols=["offer"], h=4)
    expected = model.predict(futr_df=whole[coming])
    assert np.isfinite(expected["ESLSTM"]).all()
    sheet = whole.assign(y=whole["y"].mask(coming))
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    fitted(tmp_path / "sheet.csv", future_cols=["offer"], h=4).save(tmp_path / "m")
    assert_frame_equal(FederatedForecaster.load(tmp_path / "m").predict(), expected, rtol=1e-4)
    assert "history lacks" not in capsys.readouterr().err

    whole.loc[138, "offer"] = "raido"
    whole[coming].to_csv(plan := tmp_path / "plan.csv", index=False)
    assert not main(["predict", f"{tmp_path}/m", "--future", str(plan), "--out", f"{plan}.csv"])
    assert "history lacks, for 'b' at 2022-03-12" in capsys.readouterr().err


def test_deployed_sites_read_words_as_a_simulation_does(tmp_path, monkeypatch):
    frame = rig.table()
    frame["offer"] = np.resize(["-10% off", "", "tv"], len(frame))
    frame.to_csv(data := tmp_path / "all.csv", index=False)
    values = rig.SETTINGS | {"site_col": "site", "future_cols": ["offer"]}
    create.init(root := tmp_path / "fed", values, 3, data=str(data))
    Wire(root, monkeypatch).run()
    assert "is read as words" in rig.log(root / "sites/a")
    held = FederatedForecaster.load(root / "sites/a/model")._fitted.jobs()[0][1].series
    assert held.future[:3, 0].tolist() == codes("-10% off", "", "tv")
