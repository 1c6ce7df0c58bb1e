"""The steps that a forecast covers, and the covariates known for them in advance."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fedts.data.panel import Floats, Series, SeriesId
from fedts.data.timeline import Timeline
from fedts.errors import DataError

_EXAMPLES = 3


def future_frame(series: Sequence[Series], timeline: Timeline, h: int) -> pd.DataFrame:
    """Return unique_id and ds of the h steps after each series."""
    starts = [timeline.shift(one.start, len(one)) for one in series]
    return timeline.frame([one.id for one in series], starts, [h] * len(series))


def align_future(
    table: pd.DataFrame | None, series: Sequence[Series], timeline: Timeline, h: int,
    names: Sequence[str],
) -> dict[SeriesId, Floats]:  # fmt: skip
    """Return each series' next h covariate values from a tidy table, which may hold more.

    A table without unique_id serves every series. With no table, each series' `ahead` serves.
    """
    wanted = future_frame(series, timeline, h)
    how = (
        "Give them with --future FILE or futr_df; `make_future_dataframe()` and "
        "`fedts predict MODEL --future-rows` list the rows needed."
    )
    if table is None and (given_ahead := [one for one in series if one.ahead.size]):
        table = timeline.frame(
            [one.id for one in given_ahead],
            [timeline.shift(one.start, len(one)) for one in given_ahead],
            [len(one.ahead) for one in given_ahead],
        )
        table[list(names)] = np.concatenate([one.ahead for one in given_ahead])
    if table is None:
        raise DataError(f"The model needs the next {h} values of {', '.join(names)}. {how}")
    keys = [key for key in ("unique_id", "ds") if key in table]
    as_text = {"unique_id": str} if "unique_id" in table else {}
    given = table.astype(as_text)[[*keys, *names]].drop_duplicates()
    if given["ds"].dtype.kind != wanted["ds"].dtype.kind:
        kind = "dates" if timeline.dated else "integer steps"
        raise DataError(
            f"The model's time stamps are {kind}, but not the future covariates'. {how}"
        )
    rows = wanted.astype(as_text).merge(given, on=keys, how="left")
    if len(rows) > len(wanted):
        repeated = rows[rows.duplicated(["unique_id", "ds"])]
        raise DataError(
            f"The future covariates have rows that disagree for {_examples(repeated)}. "
            "Keep one row for each series and time."
        )
    absent = rows[rows[list(names)].isna().any(axis=1)]
    if len(absent):
        raise DataError(
            f"The future covariates lack values in {len(absent):,} of the {len(rows):,} rows "
            f"needed, first for {_examples(absent)}. {how}"
        )
    values = rows[list(names)].to_numpy(np.float64).reshape(len(series), h, len(names))
    return {one.id: own for one, own in zip(series, values, strict=True)}


def _examples(rows: pd.DataFrame) -> str:
    pairs = rows[["unique_id", "ds"]].head(_EXAMPLES).itertuples(index=False)
    return ", ".join(f"{name!r} at {stamp}" for name, stamp in pairs)
