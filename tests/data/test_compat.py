"""What holds under every pandas that is supported; `make test-lowest` runs it under the oldest."""

import io

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from utilsforecast.evaluation import evaluate
from utilsforecast.losses import mae

from fedts.data.options import ReadOptions
from fedts.data.read import read_panel
from tests.frames import fitted, table


@pytest.mark.parametrize(("zone", "ids"), [(None, ["a", "b"]), ("Europe/Berlin", [1, 2])])
def test_output_has_the_dtypes_of_the_users_own_frame(zone, ids):
    frame = table()
    frame["unique_id"] = frame["unique_id"].map(dict(zip("ab", ids, strict=True)))
    frame["ds"] = frame["ds"].dt.tz_localize(zone)
    before, keys = frame.copy(), ["unique_id", "ds"]
    model = fitted(frame.groupby("unique_id").head(-4), rounds=1)
    forecast, backtest = model.predict(), model.cross_validation(frame)
    for found in (forecast, backtest, model.make_future_dataframe()):
        assert found.dtypes[keys].tolist() == frame.dtypes[keys].tolist()
    assert backtest["cutoff"].dtype == frame["ds"].dtype
    assert len(joined := forecast.merge(frame, on=keys)) == 8
    assert np.isfinite(evaluate(joined, [mae])["ESLSTM"]).tolist() == [True, True]
    assert_frame_equal(frame, before)


def test_a_panel_and_its_frame_do_not_change_each_other():
    frame = table()
    frame.loc[3, "y"] = -999
    before = frame.copy()
    panel = read_panel(frame, ReadOptions(na_values=["-999"]))
    assert_frame_equal(frame, before)
    frame.loc[:, "y"] = 0.0
    assert np.isnan(panel.series[0].y[3])
    assert panel.series[1].y.tolist() == before["y"].iloc[70:].tolist()


@pytest.mark.parametrize("year", [1500, 2400])
@pytest.mark.parametrize(
    ("spelling", "form"), [("{}-01-13", None), ("13 Jan {}", None), ("13/01/{}", "%d/%m/%Y")]
)
def test_years_that_nanoseconds_do_not_cover_are_read(year, spelling, form):
    text = "ds,y\n" + "".join(f"{spelling.format(year + n)},{n}\n" for n in range(4))
    stamps = read_panel(io.StringIO(text), ReadOptions(date_format=form)).to_frame()["ds"]
    assert [stamp.isoformat()[:10] for stamp in stamps] == [f"{year + n}-01-13" for n in range(4)]
