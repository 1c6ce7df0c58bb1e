"""Named data sets and .tsf. Downloads go to a loopback server."""

import functools
import http.server
import threading
import zipfile

import pandas as pd
import pytest

from fedts.data.io import named
from fedts.data.io.tsf import parse_tsf
from fedts.data.options import ReadOptions
from fedts.data.read import read_panel
from fedts.errors import DataError
from tests import outside

TSF = """# two series
@attribute series_name string
@attribute start_timestamp date
@frequency monthly
@data
A:2020-01-31 00-00-00:1,?,3
B:2021-02-28 00-00-00:4,5
"""


@pytest.fixture
def publish(tmp_path, monkeypatch):
    """Serve a small file as nn5, and return a function that sets its content."""
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/set.zip"
        archive = named.Archive("set.tsf", url, named.fingerprint(parse_tsf(TSF, "")), "ours")
        monkeypatch.setitem(named.ARCHIVES, "nn5", archive)
        monkeypatch.setenv("FEDTS_CACHE_DIR", str(tmp_path / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("FEDTS_DATA_DIR", raising=False)

        def publish(text):
            with zipfile.ZipFile(tmp_path / "set.zip", "w") as bundle:
                bundle.writestr("set.tsf", text)

        yield publish
        server.shutdown()


def test_each_series_has_its_own_start():
    days = ["2020-01-31", "2020-02-29", "2020-03-31", "2021-02-28", "2021-03-31"]
    table = parse_tsf(TSF, "t")
    assert table["ds"].tolist() == [pd.Timestamp(day) for day in days]
    assert table["y"].fillna(0).tolist() == [1, 0, 3, 4, 5]


def test_downloaded_once_and_checked_by_content(publish, tmp_path):
    publish(TSF.replace("4,5", "4.0,5.00").replace("\n", "\r\n"))
    assert len(read_panel("nn5", ReadOptions()).series) == 2
    (tmp_path / "set.zip").unlink()
    assert len(read_panel("nn5", ReadOptions()).series) == 2


def test_a_bad_download_is_not_cached(publish, tmp_path):
    with pytest.raises(DataError, match=r"Could not download.*404.*FEDTS_DATA_DIR"):
        read_panel("nn5", ReadOptions())
    publish(TSF.replace("4,5", "4,6"))
    with pytest.raises(DataError, match="does not hold the published series"):
        read_panel("nn5", ReadOptions())
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize(
    ("name", "count", "longest"), [("nn5", 111, 791), ("m4-hourly", 414, 1008)]
)
def test_the_published_files(monkeypatch, name, count, longest):
    file = outside.shared_data(named.ARCHIVES[name].file)
    monkeypatch.setenv("FEDTS_DATA_DIR", str(file.parent))
    series = read_panel(name, ReadOptions()).series
    assert (len(series), max(map(len, series))) == (count, longest)


def test_tourism_joins_training_and_test_spans():
    panel = read_panel("tourism-monthly", ReadOptions())
    assert (len(panel.series), panel.timeline.freq) == (366, "MS")
    assert (panel.series[0].id, len(panel.series[0])) == ("M1", 163 + 24)


def test_a_cache_that_cannot_be_written_does_not_lose_the_download(publish, tmp_path):
    publish(TSF)
    (tmp_path / "cache").touch()
    panel = read_panel("nn5", ReadOptions())
    assert len(panel.series) == 2
    assert "FEDTS_CACHE_DIR" in panel.notes[0]
