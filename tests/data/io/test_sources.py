"""A file as people really save it gives the same result as a clean one."""

import bz2
import gzip
import io
import lzma
import random
import zipfile
from datetime import datetime, time

import openpyxl
import pandas as pd
import pytest

from fedts.data.io import decoding, table
from fedts.data.options import ReadOptions
from fedts.data.read import read_panel
from fedts.errors import DataError, SettingsError

HEAD = "store,date,sales\n"
BODY = "Köln,2024-01-12,1.5\nKöln,2024-01-13,2000\nKöln,2024-01-14,3\n"
CLEAN = HEAD + BODY


@pytest.fixture
def read(tmp_path):
    def read(data, **options):
        (tmp_path / "t").write_bytes(data.encode() if isinstance(data, str) else data)
        return read_panel(tmp_path / "t", ReadOptions(**options))

    return read


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as bundle:
        for name, text in members.items():
            bundle.writestr(name, text)
    return packed.getvalue()


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


CELLS = [[None, "Köln", datetime(2024, 1, 12 + n), y] for n, y in enumerate([1.5, "2 000", 3])]
SAVED = {
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    **{m.__name__: m.compress(CLEAN.encode()) for m in (gzip, bz2, lzma)},
    "zip": zipped(one=CLEAN),
    **{repr(end): CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n")},
    **{repr(mark): CLEAN.replace(",", mark) for mark in ("\t", "|", " ", "   ", " , ", "; ")},
    "decimal commas": CLEAN.replace(",", ";").replace("1.5", "1,5").replace("2000", "2.000"),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace("1.5", "1,5"),
    "padded with NUL": CLEAN.replace("Köln", "Köln\0", 1),
    "declared mark": "sep=;\n" + CLEAN.replace(",", ";"),
    "quotes after spaces": CLEAN.replace(",2024", ', "2024')
    .replace(",1.5", '", 1.5')
    .replace(",2000", '", "2,000"')
    .replace(",3", '", 3'),
    "title": "Sales, by store\nExported,2024-03-01\n\n" + CLEAN,
    "title, unusual names": "Bericht,,\n,,\nwo,wann,was\n" + BODY,
    "units": HEAD + ",,EUR/m2\n" + BODY,
    "comments": "# made by a, b, c, d\n" + CLEAN.replace("2000\n", "2000\n# checked\n"),
    "total": CLEAN + "\nTotal,,2004.5\nSource: our tills\n",
    "psql": " store | date | sales\n-------+------+---\n" + BODY.replace(",", " | ") + "(3 rows)\n",
    "header repeated": CLEAN.replace("2000\n", "2000\n" + HEAD),
    "commas trail the rows only": HEAD + BODY.replace("\n", ",\n"),
    "optional last column": "store,date,sales,remark\n" + BODY.replace("2000", '2000,"a,\nb"'),
    "parquet": pd.read_csv(io.StringIO(CLEAN), parse_dates=["date"]).to_parquet(),
    "excel": workbook(
        Cover=[["Our sales"]], Data=[["Report"], [], [None, "store", "date", "sales"], *CELLS]
    ),
    "tsf": "@attribute name string\n@attribute start date\n@frequency daily\n"
    "@data\nKöln:2024-01-12 00-00-00:1.5,2000,3\n",
}


@pytest.mark.parametrize("case", SAVED)
def test_same_as_the_clean_file(read, case):
    (series,) = read(SAVED[case]).series
    assert (series.id, series.y.tolist()) == ("Köln", [1.5, 2000, 3])
    assert series.start == pd.Timestamp("2024-01-12")


def test_code_pages(read):
    russian = CLEAN.replace("Köln", "Магазин на главной улице города")
    panel = read(russian.encode("cp1251"))
    assert panel.series[0].id == "Магазин на главной улице города"
    assert any("cp1251" in note and "--encoding" in note for note in panel.notes)
    assert (
        read(CLEAN.replace("Köln", "Plzeň").encode("cp1250"), encoding="cp1250").series[0].id
        == "Plzeň"
    )


def test_worksheets(read):
    rows = [[7, datetime(2024, 1, 12), time(hour), 1.234] for hour in (9, 10, 11)]
    book = workbook(A=[["y"], [1], [2]], B=[["id", "Date", "Time", "kW"], *rows])
    assert any("sheet 'A'" in note for note in read(book).notes)
    (series,) = read(book, sheet="B", decimal=",", date_format="%d/%m/%Y").series
    assert (series.id, series.start, series.y[0]) == ("7", pd.Timestamp("2024-01-12 09:00"), 1.234)
    with pytest.raises(DataError, match=r"no sheet 'C'; it has 'A', 'B'"):
        read(book, sheet="C")


def test_half_converted_dates_in_a_sheet_are_refused(read):
    rows = [[datetime(2024, 11, 1), 1], [datetime(2024, 12, 1), 2], ["13/01/2024", 3]]
    with pytest.raises(DataError, match=r"row 4.*swapped"):
        read(workbook(A=[["date", "y"], *rows]))


def test_options_settle_the_dialect(read):
    panel = read("a~b\n1~2\nds~y\n1~5\n2~6\n", delimiter="~", header_row=3)
    assert panel.series[0].y.tolist() == [5, 6]
    for options in ({"delimiter": "ab"}, {"encoding": "klingon"}, {"tz": "Mars/Olympus"}):
        with pytest.raises(SettingsError):
            read(CLEAN, **options)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("", "is empty"),
        (HEAD, "no rows"),
        ("Title\n\n" + CLEAN + "\nnote\nKöln,2024-01-15,abc\n", "row 8"),
        (CLEAN.replace("1.5", "1,5"), "Row 2 .* more cells"),
        (HEAD + BODY.replace("\n", ",5\n"), "Row 2 .* more cells"),
        ("store,date,sales,remark\n" + BODY.replace("1.5", '1.5,"oops'), "Row 2 .* quotation"),
        (CLEAN.encode() + b"Bonn\xff,2024-01-12,1\n", "Line 5 .* not valid utf-8"),
        (gzip.compress(CLEAN.encode())[:-9], "Cannot read"),
        (SAVED["parquet"][:-9], "damaged Parquet"),
        (SAVED["excel"][:-99], "Cannot read"),
        (zipped(a=CLEAN, b=CLEAN), "holds 2 files"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not text"),
        ('[{"ds": 1, "y": 2}]', "JSON"),
        (SAVED["tsf"].replace("2000", "x"), "line 5 is not valid .tsf"),
    ],
    ids=lambda value: repr(value)[:30],
)
def test_refusals(read, data, message):
    with pytest.raises(DataError, match=message):
        read(data)


def test_a_file_read_in_pieces_keeps_its_rows_and_their_numbers(read):
    rows = [f"series {n // 1000:03},{n % 1000},{n}.5" for n in range(150_000)]
    rows[10:10] = ["# early"]
    rows[-10:-10] = ["# late"]
    text = "\r\n".join(["id,ds,y", *rows])
    panel = read(text)
    assert panel.to_frame()["y"].tolist() == [n + 0.5 for n in range(150_000)]
    assert "Skipped as remarks, units or totals: row 12, 149993." in panel.notes
    assert [(s.id, len(s)) for s in panel.series] == [(f"series {n:03}", 1000) for n in range(150)]
    with pytest.raises(DataError, match="row 150003: 'x'"):
        read(text.replace("149999.5", "x"))


def test_limits(read, monkeypatch):
    monkeypatch.setattr(decoding, "MAX_BYTES", 1000)
    with pytest.raises(DataError, match=r"more than the limit"):
        read(gzip.compress(b"1\n" * 1000))
    monkeypatch.setattr(table, "MAX_ROWS", 2)
    with pytest.raises(DataError, match=r"3 rows .* the limit is 2"):
        read(CLEAN)


def test_damaged_text_is_read_or_refused_but_never_crashes(read):
    rng, refused = random.Random(0), 0
    texts = [data.encode() for data in SAVED.values() if isinstance(data, str)]
    for _ in range(150):
        data = bytearray(rng.choice(texts))
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data) + 1)
            data[at : at + rng.choice([0, 1, 9, 60])] = rng.choices(b',;"\n\r \t-.:09e#\xff', k=2)
        try:
            read(bytes(data))
        except DataError:
            refused += 1
    assert 0 < refused < 150


def test_a_header_that_starts_like_parquet_is_text(read):
    assert read("PAR1,ds\n5,1\n6,2\n").series[0].y.tolist() == [5, 6]


@pytest.mark.parametrize("last", ["z", "ö"])
def test_a_file_that_is_read_on_several_threads_is_read_whole(read, last):
    stamps = pd.date_range("2024-01-01", periods=170_001, freq="min")
    frame = pd.DataFrame({"unique_id": "a", "ds": stamps, "y": range(len(stamps))})
    data = f"{frame.to_csv(index=False)}{last},2024-01-01 00:00:00,5\n".encode("cp1252")
    assert len(data) > decoding._THREADED
    long, short = read(data).series
    assert (long.y.tolist(), short.id) == (frame["y"].tolist(), last)
