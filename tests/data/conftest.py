import pytest

from fedts.data.options import ReadOptions
from fedts.data.read import read_panel


@pytest.fixture
def read(tmp_path):
    def read(text, fitted=None, code="utf-8", **options):
        (tmp_path / "t.csv").write_bytes(text.encode(code))
        model = {"timeline": fitted.timeline, "known": fitted.series} if fitted else {}
        return read_panel(tmp_path / "t.csv", ReadOptions(**options), **model)

    return read
