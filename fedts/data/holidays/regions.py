"""Each series' own country or region, from the column that `holidays_col` names."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fedts.data.holidays.source import HOW_TO_NAME, region_code
from fedts.data.io.table import Table
from fedts.data.options import ReadOptions
from fedts.data.panel import Panel, Series
from fedts.data.wording import listed
from fedts.errors import DataError, SettingsError

REGION = "holidays region"
"""The column of regions in a tidy table."""


def parse_regions(table: Table, name: str, options: ReadOptions) -> pd.Series:
    """Return a column as region codes, missing where it is blank. NA is Namibia."""
    places, cells = table.distinct(name)
    codes: list[str | None] = []
    for at, cell in enumerate(cells.to_pylist()):
        try:
            codes.append(None if cell in ("", *options.na_values) else region_code(cell))
        except SettingsError:
            problem = f"is no country or region with known holidays. {HOW_TO_NAME}"
            raise table.refuse(name, places == at, problem) from None
    return pd.Series(pd.Categorical(np.array(codes, object))[places], index=table.frame.index)


def with_regions(panel: Panel, default: str | None, known: Sequence[Series] = ()) -> Panel:
    """Give every series a region: that of its namesake in `known`, else its own, else `default`."""
    stored = {str(one.id): one.region for one in known if one.region}
    rest = region_code(default) if default else ""
    series = tuple(
        replace(one, region=stored.get(str(one.id)) or one.region or rest) for one in panel.series
    )
    if lacking := [str(one.id) for one in series if not one.region]:
        raise DataError(
            f"There is no country for series {listed(lacking)}. Give one in the column that "
            "--holidays-col names, or fit with --holidays for the series that have none."
        )
    pairs = zip(panel.series, series, strict=True)
    moved = [str(given.id) for given, one in pairs if given.region not in ("", one.region)]
    note = f"These series keep the region that they were fitted with: {listed(moved)}."
    return replace(panel, series=series, notes=panel.notes + (note,) * bool(moved))
