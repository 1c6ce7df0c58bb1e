import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from fedts.data.future import future_frame
from fedts.data.panel import Series
from fedts.data.time.timeline import Timeline


def series(name, start, length):
    none = np.empty((length, 0))
    return Series(name, str(name), start, np.ones(length), none, none)


@pytest.mark.parametrize("ids", [["a", "b"], [7, 8]])
@pytest.mark.parametrize(
    ("timeline", "steps"),
    [
        (Timeline(5), pd.Index(np.arange(3, 60, 5))),
        (Timeline("QS"), pd.date_range("2020-01-01", periods=9, freq="QS")),
        (
            Timeline("D", "Europe/London"),
            pd.date_range("2024-03-27", periods=9, tz="Europe/London"),
        ),
    ],
)
def test_the_frame_is_as_pandas_would_build_it_and_can_be_changed(timeline, steps, ids):
    def made():
        held = [series(ids[0], steps[0], 2), series(ids[1], steps[1], 4)]
        return future_frame(held, timeline, 2, ["p", "q"], np.arange(8.0).reshape(2, 4))

    columns = {"ds": steps[[2, 3, 5, 6]], "p": np.arange(4.0), "q": np.arange(4.0, 8)}
    plain = pd.DataFrame({"unique_id": pd.Index(ids).repeat(2), **columns})
    found, changed = made(), plain.copy()
    assert_frame_equal(found, plain)
    for frame in (found, changed):
        frame.loc[0] = frame.loc[3]
        frame.columns.name = "mine"
    assert_frame_equal(found, changed)
    assert_frame_equal(made(), plain)


def test_a_clock_change_at_the_first_step_does_not_move_the_later_ones():
    start = pd.Timestamp("2024-03-29 01:30", tz="Europe/London")
    found = future_frame([series("a", start, 2)], Timeline("D", "Europe/London"), 3)
    assert found["ds"].dt.strftime("%H:%M").tolist() == ["02:30", "01:30", "01:30"]
