"""Turn a tidy table into a Panel."""

import numpy as np
import pandas as pd

from fedts.data.options import ReadOptions
from fedts.data.panel import Panel, Series
from fedts.data.timeline import Timeline
from fedts.errors import DataError


def assemble(
    table: pd.DataFrame,
    options: ReadOptions,
    *,
    timeline: Timeline | None = None,
    source: str = "the table",
) -> Panel:
    """Put each series of a tidy table on one regular grid."""
    groups = [g.sort_values("ds") for _, g in table.groupby("unique_id", observed=True)]
    for group in groups:
        if group["ds"].duplicated().any():
            raise DataError(f"In {source}, time stamps repeat. Pass --duplicates sum, mean or last.")
    if timeline is None:
        ds = pd.Index(max(groups, key=len)["ds"])
        if isinstance(ds, pd.DatetimeIndex):
            gap = pd.tseries.frequencies.to_offset((ds[1:] - ds[:-1]).min()).freqstr
            freq = options.freq or pd.infer_freq(ds) or ("D" if gap == "24h" else gap)
            timeline = Timeline(freq, str(ds.tz) if ds.tz else None)
        else:
            timeline = Timeline(int(np.gcd.reduce(np.diff(ds))))
    found = []
    for group in groups:
        if group["y"].isna().all():
            continue
        group = group[group["y"].notna().cummax()]
        start = group["ds"].iloc[0] if timeline.dated else int(group["ds"].iloc[0])
        at = timeline.positions(start, pd.Index(group["ds"]))
        name = group["unique_id"].iloc[:1].tolist()[0]
        values = group.set_axis(at).reindex(range(at[-1] + 1))
        found.append(
            Series(
                name,
                str(group["site"].iloc[0] if "site" in group else name),
                start,
                values["y"].to_numpy(float, copy=True),
                values[list(options.past_cols)].to_numpy(float),
                values[list(options.future_cols)].to_numpy(float),
                tuple(group[c].iloc[:1].tolist()[0] for c in options.static_cols),
            )
        )
    notes = (f"The data is {timeline.describe()}.",)
    return Panel(
        tuple(found), timeline, options.past_cols, options.future_cols, options.static_cols, notes
    )
