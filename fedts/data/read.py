"""From a file, a frame or a data set's name to a Panel."""

import os
from pathlib import Path

import pandas as pd

from fedts.data.assemble import assemble
from fedts.data.named import NAMES, load_named
from fedts.data.options import ReadOptions
from fedts.data.panel import Panel
from fedts.data.timeline import Timeline
from fedts.data.tsf import parse_tsf


def read_panel(
    source: str | os.PathLike[str] | pd.DataFrame,
    options: ReadOptions,
    *,
    timeline: Timeline | None = None,
) -> Panel:
    """Read a long table."""
    if isinstance(source, pd.DataFrame):
        table = source
    elif source in NAMES:
        table = load_named(str(source))[0]
    elif Path(source).suffix == ".tsf":
        table = parse_tsf(Path(source).read_text("latin-1"), str(source))
    else:
        table = pd.read_csv(source, dtype={options.id_col or "unique_id": str})
    names = {options.id_col: "unique_id", options.time_col: "ds", options.target_col: "y"}
    table = table.rename(columns={**names, options.site_col: "site"}).astype({"y": float})
    if table["ds"].dtype.kind == "O":
        table["ds"] = pd.to_datetime(table["ds"], format=options.date_format or "ISO8601")
    return assemble(table, options, timeline=timeline)
