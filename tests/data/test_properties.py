"""Laws of the reader, on generated tables and bytes. `python -m tests.fuzz` runs them longer."""

import contextlib
import csv
import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from fedts.data.options import ReadOptions
from fedts.data.read import read_panel
from fedts.errors import DataError
from tests.data.test_advice import ADVICE
from tests.data.test_exports import HOURLY

quick = settings(
    max_examples=60,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
STAMPS = {
    "h": ["%F %T", "%FT%R", "%d.%m.%Y %R", "%m/%d/%Y %I:%M %p", "%Y%m%d%H", "%d.%m.%Y %H.%M.%S"],
    "D": ["%F", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%B %d, %Y", "%Y%m%d", '="%F"'],
    "MS": ["%F", "%Y-%m", "%b %Y", "%YM%m"],
}
NUMBERS = [
    "{:.2f}".format,
    "{:,.2f}".format,
    lambda value: f"{value:.2f}".replace(".", ","),
    lambda value: f"{value:,.2f}".replace(",", "\u00a0").replace(".", ","),
    "{:.2f} kWh".format,
    "€{:.2f}".format,
    lambda value: f"{value:.2f}" + " p" * (value < 0),
]
NAMES = ["north", "007", "Łódź", "a, b", 'the "old" one', "NA", "东区"]
PIECES = [
    *'\n\r\t ,;"#-:./=%0e',
    "\n\n",
    "",
    "\0",
    "\ufeff",
    "٣",
    "²",
    " - ",
    "9" * 22,
    "24:00",
    "Total",
]


def read(data):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "t.csv").write_bytes(data)
        return read_panel(Path(folder, "t.csv"), ReadOptions(as_is=("sentinels", "totals")))


@st.composite
def spelt_tables(draw):
    """A frame with a column a series, and its bytes in some layout and spelling."""
    freq = draw(st.sampled_from(list(STAMPS)))
    start = pd.Timestamp(draw(st.integers(1990, 2040)), draw(st.integers(1, 12)), 13)
    stamps = pd.date_range(start, periods=draw(st.integers(4, 14)), freq=freq)
    names = sorted(draw(st.sets(st.sampled_from(NAMES), min_size=2, max_size=3)))
    count = len(stamps) * len(names)
    cents = draw(st.lists(st.integers(-(10**7), 10**7), min_size=count, max_size=count))
    frame = pd.DataFrame(np.reshape(cents, (-1, len(names))) / 100, stamps, names)
    form, number = draw(st.sampled_from(STAMPS[freq])), draw(st.sampled_from(NUMBERS))
    cells = frame.map(number).set_axis(stamps.strftime(form))
    layout = draw(st.sampled_from(["long", "wide", "rows"][: 2 if form[:4] == "%Y%m" else 3]))
    header, rows = {
        "long": (["date", "shop", "sales"], [[*key, cell] for key, cell in cells.stack().items()]),
        "wide": (["date", *names], [*map(list, cells.itertuples())]),
        "rows": (["shop", *cells.index], [*map(list, cells.T.itertuples())]),
    }[layout]
    text, titles = io.StringIO(), draw(st.sampled_from([[], [["A report"], []]]))
    csv.writer(
        text,
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows([*titles, header, *draw(st.permutations(rows))])
    return frame, text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16"])))


@st.composite
def damaged_files(draw):
    texts = [*HOURLY.values(), *(text for text, _ in ADVICE.values())]
    text = draw(st.sampled_from(texts))[: draw(st.sampled_from([60, 200, 1500, None]))]
    for _ in range(draw(st.integers(1, 4))):
        at, piece = draw(st.integers(0, len(text))), draw(st.sampled_from(PIECES))
        if draw(st.booleans()):
            text = text[:at] + piece + text[at + draw(st.integers(0, 12)) :]
        elif part := text[at : at + 2]:
            text = text.replace(part, piece)
    return text.encode()


def reads_back(table):
    frame, data = table
    found = read(data).to_frame().pivot(index="ds", columns="unique_id", values="y")
    assert list(found) == list(frame)
    assert list(found.index) == list(frame.index)
    np.testing.assert_allclose(found, frame)


def is_read_or_refused(data):
    with contextlib.suppress(DataError):
        for one in read(data).series:
            assert np.isfinite(one.y[0])
            assert not np.isinf(one.y).any()


LAWS = {reads_back: spelt_tables(), is_read_or_refused: damaged_files() | st.binary(max_size=300)}


@quick
@given(LAWS[reads_back])
def test_a_table_in_any_spelling_reads_back_the_same(table):
    reads_back(table)


@quick
@given(LAWS[is_read_or_refused])
def test_any_bytes_give_a_panel_or_a_data_error(data):
    is_read_or_refused(data)
