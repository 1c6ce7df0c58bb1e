"""The steps that a forecast covers, and the covariates known for them in advance."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from fedts.data.frames import long_frame
from fedts.data.panel import Floats, Series, SeriesId
from fedts.data.time.timeline import Timeline
from fedts.data.wording import some
from fedts.data.words import is_code
from fedts.errors import DataError

_EXAMPLES = 3


def future_frame(
    series: Sequence[Series],
    timeline: Timeline,
    h: int | Sequence[int],
    names: Sequence[str] = (),
    values: Floats | None = None,
) -> pd.DataFrame:
    """Return unique_id and ds of the h steps after each series, then the columns `names`.

    `values` has shape (name, row), and the frame takes over its memory.
    """
    counts = np.full(len(series), h)
    lengths = np.array([len(one) for one in series], np.int64)
    stamps = timeline.spans([one.start for one in series], lengths, counts)
    return long_frame([one.id for one in series], counts, stamps, names, values)


def align_future(
    table: pd.DataFrame | None,
    series: Sequence[Series],
    timeline: Timeline,
    h: int,
    names: Sequence[str],
) -> dict[SeriesId, Floats]:
    """Return each series' next h covariate values from a tidy table, which may hold more.

    A table without unique_id serves every series. With no table, each series' `ahead` serves.
    """
    wanted = future_frame(series, timeline, h)
    how = (
        "Give them with --future FILE or futr_df; `make_future_dataframe()` and "
        "`fedts predict MODEL --future-rows` list the rows needed."
    )
    if table is None and (given_ahead := [one for one in series if one.ahead.size]):
        ahead = [one.ahead for one in given_ahead]
        table = future_frame(
            given_ahead, timeline, list(map(len, ahead)), names, np.vstack(ahead).T
        )
    if table is None:
        raise DataError(f"The model needs the next {h} values of {', '.join(names)}. {how}")
    keys = [key for key in ("unique_id", "ds") if key in table]
    as_text = {"unique_id": str} if "unique_id" in table else {}
    given = table.astype(as_text)[[*keys, *names]].drop_duplicates()
    timeline.ticks(pd.Index(given["ds"]), "the future table")  # refuses another kind of stamp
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


def unseen_words(
    futures: Mapping[SeriesId, Floats],
    series: Sequence[Series],
    timeline: Timeline,
    names: Sequence[str],
) -> list[str]:
    """Return a note for each covariate whose coming words are not all in their series' history."""
    notes = []
    for at, name in enumerate(names):
        firsts = []
        for one in series:
            coming = futures[one.id][:, at]
            if is_code(coming).any() and (new := ~np.isin(coming, one.future[:, at])).any():
                firsts.append((one, len(one) + int(new.argmax())))
        if firsts:
            places = (
                f"{one.id!r} at {timeline.show(timeline.shift(one.start, step))}"
                for one, step in firsts
            )
            notes.append(
                f"Column {name!r} has a word that the series' history lacks, for "
                f"{some(places, len(firsts))}. Its effect on that series is unknown: "
                "check the spelling."
            )
    return notes


def _examples(rows: pd.DataFrame) -> str:
    pairs = rows[["unique_id", "ds"]].head(_EXAMPLES).itertuples(index=False)
    return ", ".join(f"{name!r} at {stamp}" for name, stamp in pairs)
