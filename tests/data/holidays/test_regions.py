"""`holidays_col`: each series has the holidays of its own country or region."""

import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from fedts import DataError, FederatedForecaster, SettingsError
from fedts.cli import main
from fedts.data.holidays.book import HolidayBook
from fedts.features.inputs import read_inputs
from fedts.federation.deploy import create, site
from fedts.federation.engines import cohort_messages
from fedts.settings import Settings
from tests import tiny
from tests.data.holidays.releases import release_that
from tests.federation.deploy import rig
from tests.federation.deploy.test_run import Wire, assert_equals_simulation
from tests.frames import fitted, table

NATIONAL_DAYS = {"US": "07-04", "FR": "07-14"}


def shops(**countries):
    """Return series up to 1 July 2025 that triple on their country's national day."""
    frame = table({name: tiny.weekly(1276, k) for k, name in enumerate(countries)})
    frame["country"] = frame["unique_id"].map(countries)
    frame.loc[frame["ds"].dt.strftime("%m-%d") == frame["country"].map(NATIONAL_DAYS), "y"] *= 3
    return frame


def peaks(model, df=None):
    parts = model.components(df).set_index("ds").groupby("unique_id")["effects"]
    return parts.idxmax().dt.strftime("%m-%d").to_dict()


def regions(frame, **settings):
    panel = read_inputs(frame, Settings(holidays_col="country", **settings))
    return {one.id: one.region for one in panel.series}


@pytest.fixture(scope="module")
def model():
    return fitted(shops(a="US", b="FR"), holidays_col="country", h=16, rounds=8, rate=0.01)


def test_each_series_peaks_on_its_own_holiday_also_after_loading(model, tmp_path):
    model.save(tmp_path / "m")
    loaded = FederatedForecaster.load(tmp_path / "m")
    assert peaks(loaded) == {"a": "07-04", "b": "07-14"}
    assert_frame_equal(loaded.predict(), model.predict())
    assert loaded.fallbacks == {}


def test_a_new_series_brings_its_country_and_a_known_one_keeps_its_own(model):
    newer = shops(a="FR", c="FR", d="Italy").groupby("unique_id").tail(60)
    assert peaks(model, newer[newer["unique_id"] != "d"]) == {"a": "07-04", "c": "07-14"}
    remarks = model.predict(newer).attrs["fallbacks"]
    assert list(remarks) == ["d"]
    assert "not fitted on IT" in remarks["d"]
    bare = newer.drop(columns="country")
    assert peaks(model, bare[bare["unique_id"] == "a"]) == {"a": "07-04"}
    with pytest.raises(DataError, match="no country for series 'c', 'd'"):
        model.predict(bare)


def test_regions_share_a_day_only_if_they_keep_it_on_the_same_dates():
    kept = {one.label: one.regions for one in HolidayBook.of("us", ["FR", "DE-BY"]).holidays}
    assert kept["Christmas Day"] == ("DE-BY", "FR", "US")
    assert (kept["Labor Day"], kept["Labor Day (US)"]) == (("DE-BY", "FR"), ("US",))


def test_the_column_is_read_in_any_spelling_role_and_layout(tmp_path):
    frame = shops(a="de-augsburg", b="NA", c=None)
    frame.to_csv(tmp_path / "t.csv", index=False)
    assert regions(tmp_path / "t.csv", holidays="uk") == {"a": "DE-Augsburg", "b": "NA", "c": "GB"}
    by_country = shops(a="US", b="FR").drop(columns="unique_id")
    assert regions(by_country, site_col="country") == {"FR": "FR", "US": "US"}
    assert regions(by_country) == {"FR": "FR", "US": "US"}
    wide = pd.DataFrame({"id": ["a"], "country": "FR", "2024-01-01": 1, "2024-01-02": 2})
    assert regions(wide, freq="D") == {"a": "FR"}


def test_a_bad_column_is_refused():
    frame = shops(a="US", b="Atlantis")
    with pytest.raises(DataError, match=r"column 'country', row 1276.*'Atlantis' is no country"):
        regions(frame)
    with pytest.raises(DataError, match="more than one country or region: 'US' in row 0"):
        regions(frame.assign(country=np.resize(["US", "FR"], len(frame))))
    with pytest.raises(DataError, match="no country for series 'b'"):
        regions(shops(a="US", b=None))
    with pytest.raises(SettingsError, match="Leave out --holidays-col"):
        fitted(shops(a="US").assign(ds=range(1276)), holidays_col="country")


def test_one_country_in_the_column_is_the_holidays_setting():
    frame = shops(a="US", b="US")
    by_column = fitted(frame, holidays_col="country").predict()
    assert_frame_equal(by_column, fitted(frame, holidays="US").predict())


def test_compare_uses_the_column(tmp_path, capsys):
    shops(a="US", b="FR").to_csv(data := tmp_path / "t.csv", index=False)
    flags = "--h 4 --rounds 1 --width 4 --workers 1 --holidays-col country --models Federated"
    assert not main(["compare", str(data), "--out", str(tmp_path / "out"), *flags.split()])
    assert "holidays 'country'" in capsys.readouterr().err


def test_regions_reach_the_workers_of_a_cluster(model):
    sites, timeline = {"a": [model._fitted.jobs()[0][1].series]}, model._fitted.spec.timeline
    arrived = cohort_messages.unpack_sites(cohort_messages.pack_sites(sites, timeline))
    assert arrived["a"][0].region == "US"


def deployment(tmp_path):
    frame = rig.table()
    frame["country"] = frame["site"].map({"a": "US", "b": "ES", "c": "de-by"})
    frame.to_csv(tmp_path / "all.csv", index=False)
    values = rig.SETTINGS | {"site_col": "site", "holidays_col": "country"}
    create.init(tmp_path / "fed", values, 3, data=str(tmp_path / "all.csv"))
    return tmp_path / "fed"


def test_a_deployment_equals_the_simulation_and_sends_only_the_codes(tmp_path, monkeypatch):
    root, told = deployment(tmp_path), {}

    def listen(name, message, reply):
        if message.metadata.message_type == "query.describe":
            told[name] = json.loads(reply.content["config"]["profile"])["regions"]
        return reply

    Wire(root, monkeypatch, listen).run()
    assert told == {"a": ["US"], "b": ["ES"], "c": ["DE-BY"]}
    assert_equals_simulation(root, holidays_col="country")
    assert not any("differ" in rig.log(root / "sites" / name) for name in "abc")


def test_a_site_is_told_of_other_days_or_no_country_but_not_of_other_names(tmp_path, monkeypatch):
    root, answer = deployment(tmp_path), site.Site.answer
    rig.edit(root / "sites/c/site.toml", "holidays_col =", "# holidays_col =")

    def on_another_release(*arguments):
        with release_that(lambda _, name: None if name == "Good Friday" else f"The {name}"):
            return answer(*arguments)

    monkeypatch.setattr(site.Site, "answer", on_another_release)
    assert len(Wire(root, monkeypatch).run()["sites"]) == 3
    assert "differ" not in rig.log(root / "sites/a")
    assert "The holidays of ES in 2022 differ" in rig.log(root / "sites/b")
    assert "it has no country" in rig.log(root / "sites/c")
