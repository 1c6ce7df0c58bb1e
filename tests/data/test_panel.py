import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from fedts.data.panel import Panel, Series, extend
from fedts.data.time.timeline import Timeline
from fedts.errors import DataError

NAN = np.nan
BUSINESS = Timeline("B")


def series(start, y, name="a", site="s"):
    y = np.array(y, dtype=float)
    return Series(name, site, pd.Timestamp(start), y, y[:, None] * 10, np.empty((len(y), 0)))


@pytest.mark.parametrize(("length", "start"), [(0, "01-09"), (1, "01-08"), (9, "01-04")])
def test_tail_moves_the_start(length, start):
    tail = series("2024-01-04", [1, 2, 3]).tail(length, BUSINESS)
    assert tail.start == pd.Timestamp(f"2024-{start}")
    assert_array_equal(tail.y, [1, 2, 3][max(3 - length, 0) :])
    assert_array_equal(tail.past[:, 0], tail.y * 10)


@pytest.mark.parametrize(
    ("start", "y", "first", "union"),
    [
        ("01-09", [4], "01-04", [1, 2, 3, 4]),
        ("01-09 00:03", [4], "01-04", [1, 2, 3, 4]),
        ("01-11", [6], "01-04", [1, 2, 3, NAN, NAN, 6]),
        ("01-05", [7, NAN, 4], "01-04", [1, 7, 3, 4]),
        ("01-02", [8], "01-02", [8, NAN, 1, 2, 3]),
    ],
)
def test_extend_is_the_union_where_observed_new_values_win(start, y, first, union):
    old = series("2024-01-04", [1, 2, 3])
    both = extend(old, series(f"2024-{start}", y, site="a"), BUSINESS)
    assert (both.start, both.site) == (pd.Timestamp(f"2024-{first}"), "s")
    assert_array_equal(both.y, union)
    assert_array_equal(both.past[:, 0], both.y * 10)
    assert_array_equal(old.y, [1, 2, 3])


@pytest.mark.parametrize(
    ("start", "words"),
    [
        ("2024-01-13", "off"),
        ("2204-01-04", "2204-01-04.*limit"),
        ("1900-01-01", "1900-01-01.*limit"),
    ],
)
def test_extend_refuses_rows_that_do_not_continue_the_series(start, words):
    with pytest.raises(DataError, match=f"series 'a'.*{words}"):
        extend(series("2024-01-04", [1, 2, 3]), series(start, [4]), BUSINESS)


def test_to_frame_and_sites():
    both = (series("2024-01-05", [1, 2], site="z"), series("2024-01-01", [3], "b"))
    panel = Panel(both, BUSINESS, past_names=("x",))
    assert list(panel.sites()) == ["s", "z"]
    assert panel.to_frame().to_dict("list") == {
        "unique_id": ["a", "a", "b"],
        "ds": pd.to_datetime(["2024-01-05", "2024-01-08", "2024-01-01"]).tolist(),
        "y": [1, 2, 3],
        "x": [10, 20, 30],
    }
