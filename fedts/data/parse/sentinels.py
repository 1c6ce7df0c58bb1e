"""Numbers such as -999 that a logger writes where it has no reading."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fedts.data.io.table import Table
from fedts.data.panel import Floats

_NINES = re.compile(r"9{2,}(\.9+|\.25)?")
_LIMITS = (32767, 32768, 65535, 2**31 - 1, 2**31, 2**32 - 1)  # of integer types
_ROUND = re.compile(r"[1-9]00+|([1-8])\1{3,}|[1-8]9{3,}")
_VAST = 1e30  # netCDF and others fill with the largest single-precision numbers
_FAR, _RECURS = 3, 3
_MOST_KINDS = 3


def without_sentinels(table: Table, name: str, values: Floats, ids: pd.Series | None) -> Floats:
    """Return a column with NaN for each extreme that looks like a code and is far from its series.

    One that the training table had is missing here too, however few the rows. `name` is for notes.
    """
    question = f"sentinel of {name}"
    fitted = [float(answer) for asked, answer in table.conventions if asked == question]
    for extreme in (np.fmin.reduce, np.fmax.reduce):
        for _ in range(_MOST_KINDS):
            if not _looks_coded(code := float(extreme(values))):
                break
            held = values == code
            if code not in fitted:
                held &= _stands_apart(code, values, ids)
            if not held.any():
                if code < 0 and _NINES.fullmatch(f"{-code:.12g}"):
                    table.note(
                        f"Column {name!r} holds {code:.12g}; if that means missing, pass "
                        f"--na-values={code:.12g}."
                    )
                break
            values = np.where(held, np.nan, values)
            table.shown.add((question, repr(code)))
            table.note(
                f"In {name!r}, {code:.12g} lies far outside the other values, so it was read as "
                f"missing in {int(held.sum()):,} of the cells; --as-is sentinels keeps it."
            )
    return values


def _looks_coded(value: float) -> bool:
    size, digits = abs(value), f"{abs(value):.12g}"
    if size in _LIMITS or _VAST < size < 1e39 or _NINES.fullmatch(digits):
        return True
    return value < 0 and bool(_ROUND.fullmatch(digits))


def _stands_apart(code: float, values: Floats, ids: pd.Series | None) -> NDArray[np.bool_]:
    """Mark the rows of the series in which `code` cannot be a reading."""
    series = np.zeros(len(values), int) if ids is None else pd.factorize(ids)[0]
    held = values == code
    # With the sign turned if need be, the code is the largest value.
    rest = pd.Series(np.where(held, np.nan, values * np.sign(code))).groupby(series)
    near, other, varied = rest.max(), rest.min(), rest.nunique() >= 3
    gap, spread = abs(code) - near, near - other
    far = (gap > _FAR * spread) & (near < abs(code) / 2)
    if code > 0:
        often = np.bincount(series, held) >= (_RECURS if code < 100 else 1)  # 99 is often a reading
        return np.asarray(far & varied & often)[series]
    recurs, one_sign = np.bincount(series, held) >= _RECURS, near <= 0
    if _ROUND.fullmatch(f"{-code:.12g}"):  # it could be a refund
        apart = varied & (far | (recurs & (near < -code / 2) & (one_sign | (gap > spread))))
    else:
        apart = far | one_sign | (recurs & (near < -code / 2))
    elsewhere = bool(apart[np.bincount(series, held) > 0].any())  # for a series of nothing else
    return np.asarray(apart | (near.isna() & elsewhere))[series]
