"""A forecaster's routine: fit on an export, then predict from the next small one."""

import re

import numpy as np
import pandas as pd
import pytest

from fedts import FederatedForecaster, console
from fedts.cli import main
from fedts.data.options import ReadOptions
from fedts.data.read import read_panel
from fedts.errors import DataError, SettingsError
from fedts.storage.site import load_series, save_series
from tests.frames import fitted, table

ORDERS = "Part No,Order Date,Qty\na,2024-01-01,2\na,2024-01-02,\na,2024-01-04,3\nb,2024-01-04,1\n"
ORDERS += "b,2024-01-07,5\n"


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8", name="t.csv"):
        (tmp_path / name).write_text(text, encoding=encoding)
        return tmp_path / name

    return write


def read(path, after=None, **options):
    later = {"timeline": after.timeline, "known": after.series} if after else {}
    return read_panel(path, ReadOptions(**options), **later)


def test_a_saved_model_reads_a_small_file_as_it_read_the_large_one(file, tmp_path):
    days = pd.date_range("2024-01-01", "2024-03-03")
    rows = "".join(f"Москва;{day:%d.%m.%Y};1.2{day.day:02},5;0\n" for day in days)
    rows += "".join(f"Уфа;{day:%d.%m.%Y};7;1\n" for day in days)
    head = "shop;date;sales;x\n"
    first = file(head + rows, "cp1251")
    fitted(first, future_cols=["x"]).save(tmp_path / "m")
    model = FederatedForecaster.load(tmp_path / "m", verbose=False)
    plan = file("date;x\n" + "".join(f"0{day}.03.2024;0\n" for day in range(5, 9)), name="p.csv")
    found = model.predict(file(head + "Уфа;04.03.2024;1.200;0\n", "cp1251"), futr_df=plan)
    clean = pd.DataFrame({"shop": ["Уфа"], "date": ["2024-03-04"], "sales": [1200], "x": [0]})
    pd.testing.assert_frame_equal(found, model.predict(clean, futr_df=plan))


def test_conventions_only_break_ties_in_files_of_the_same_make(file):
    first = read(file("ds\ty\n13.01.2024\t1,5\n14.01.2024\t2\n"))
    assert read(file("ds\ty\n15.01.2024\t1.200\n"), first).series[0].y[0] == 1200
    assert read(file("ds,y\n15.01.2024,1.200\n"), first).series[0].y[0] == 1.2
    proved = read(file("ds\ty\n01.15.2024\t1.25\n"), first).series[0]
    assert (proved.start, proved.y[0]) == (pd.Timestamp("2024-01-15"), 1.25)
    with pytest.raises(DataError, match="more than one order"):
        read(file("ds,y\n01/02/2024,1\n"), first)


def test_a_site_keeps_its_conventions(file, tmp_path):
    save_series(tmp_path / "s", "run", read(file("ds,y\n13.01.2024,1\n14.01.2024,2\n")))
    later = read(file("ds,y\n01.02.2024,1\n"), load_series(tmp_path / "s", "run"))
    assert later.series[0].start == pd.Timestamp("2024-02-01")


def test_a_point_stays_the_decimal_mark_in_a_semicolon_file(file):
    first = read(file("ds;y\n2024-01-01;1.5\n2024-01-02;2.25\n"))
    assert read(file("ds;y\n2024-01-03;1.125\n"), first).series[0].y[0] == 1.125


def test_a_flag_may_be_in_words_but_a_past_label_is_refused(file):
    text = "ds;y;Aktion\n2024-01-01;1;{}\n2024-01-02;2;{}\n"
    for pair in (("ja", "nein"), ("WAHR", "FALSCH"), ("Sí", "No"), ("Y", "N")):
        panel = read(file(text.format(*pair)), future_cols=("Aktion",))
        assert panel.series[0].future.ravel().tolist() == [1, 0]
    with pytest.raises(DataError, match="a column for each label"):
        read(file(text.format("flyer", "radio")), past_cols=("Aktion",))
    with pytest.raises(DataError, match="with spaces"):
        read(file(text.format(1, 0)), past_cols=("a,b",))


def test_absent_rows_are_zero_on_request_and_empty_cells_are_not(file):
    a, b = read(file(ORDERS), absent="zero", freq="D").series
    np.testing.assert_array_equal(a.y, [2, np.nan, 0, 3, 0, 0, 0])
    np.testing.assert_array_equal(b.y, [1, 0, 0, 5])
    assert np.isnan(read(file(ORDERS), freq="D").series[1].y).sum() == 2


def test_orders_forecast_as_the_full_table_does():
    y = np.r_[1, np.random.default_rng(0).poisson(1.5, 59), 0, 0, 4, 0].astype(float)
    full = table({"a": y, "b": np.arange(1.0, 65)})
    old = full["ds"] < "2022-03-04"
    sold = full["y"] > 0
    expected = fitted(full[old]).predict(full[~old])
    found = fitted(full[old & sold], absent="zero").predict(full[~old & sold])
    pd.testing.assert_frame_equal(found, expected)


def test_a_stray_date_cannot_fill_memory_with_zeros(file):
    text = "id,ds,y\na,2024-01-01 00:00:00,1\na,2024-01-01 00:00:01,1\nb,2924-01-01 00:00:00,1\n"
    with pytest.raises(DataError, match="stray date"):
        read(file(text), absent="zero")


def test_a_repeat_in_a_lone_daily_series_points_to_the_id_column(file):
    rows = "".join(f"a,2024-01-{day:02},1\n" for day in range(1, 20))
    with pytest.raises(DataError, match="--id-col"):
        read(file(f"thing,date,qty\n{rows}b,2024-01-03,1\n"))


def test_a_row_a_series_takes_an_update_of_one_month(file):
    first = read(file("Product,Oct 2023,Nov 2023,Dec 2023\nBolts,1,2,3\nNuts,4,5,6\n"))
    assert not any("unique_id" in note for note in first.notes)
    later = read(file("Product,Jan 2024\nBolts,7\nNuts,8\n"), first)
    found = [(one.id, one.start, *one.y) for one in later.series]
    assert found == [("Bolts", pd.Timestamp("2024-01"), 7), ("Nuts", pd.Timestamp("2024-01"), 8)]


def test_one_file_of_a_folder_continues_its_series_and_a_new_one_is_named(file, tmp_path, capsys):
    (tmp_path / "sites").mkdir()
    for name, rows in table().groupby("unique_id"):
        rows[["ds", "y"]].to_csv(tmp_path / "sites" / f"{name}.csv", index=False)
    model = fitted(tmp_path / "sites")
    model.verbose = True
    assert set(model.predict(file("ds,y\n2022-03-14,9\n", name="a.csv"))["unique_id"]) == {"a"}
    assert "New to the model" not in capsys.readouterr().err
    model.predict(file("ds,y\n2022-03-14,9\n", name="c.csv"))
    assert "New to the model" in capsys.readouterr().err


def test_a_stored_plan_still_serves_after_new_rows():
    whole = table().assign(x=np.arange(140) % 3)
    model = fitted(whole.assign(y=whole["y"].mask(whole["ds"] > "2022-03-07")), future_cols=["x"])
    new = whole[whole["ds"] == "2022-03-08"]
    pd.testing.assert_frame_equal(model.predict(new), model.predict(new, futr_df=whole))


def test_predict_refuses_another_horizon():
    model = fitted(table())
    with pytest.raises(SettingsError, match="fit with h=9"):
        model.predict(h=9)
    with pytest.raises(SettingsError, match="fit with h=9"):
        model.predict(9)


def test_the_commands_say_what_they_did(tmp_path, capsys):
    table().assign(x=1.5).to_csv(data := tmp_path / "t.csv", index=False)
    model, quick = str(tmp_path / "m"), ["--rounds", "4", "--workers", "1", "--past-cols", "*"]
    assert main(["fit", str(data), "--h", "4", "--out", model, *quick]) == 0
    assert main(["predict", model, "--out", str(tmp_path / "f.csv")]) == 0
    assert main(["predict", model, "--out", str(tmp_path / "f.xlsx")]) == 1
    said = capsys.readouterr().err
    for part in ("covariates 'x'", "2 series of 70 steps", "2022-03-14 to 2022-03-17.", "in .csv"):
        assert part in said
    assert re.search(r"validation error is \d\.\d\d times", said)
    assert not (tmp_path / "f.xlsx").exists()
    assert "a guess" in console.extent_lines([3, 12], 2, 12)[-1]


def test_series_with_one_reason_share_a_line():
    lines = console.remark_lines(dict.fromkeys("abcdefg", "it is flat") | {"h": "it is short"})
    assert lines[0] == "Each of the series 'a', 'b', 'c', 'd', 'e': it is flat."
    assert lines[1] == "Series 'h': it is short."
    assert lines[2].startswith("... and 2 more series")
