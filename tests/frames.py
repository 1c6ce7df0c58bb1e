"""Tiny tables, and the public class fitted on them."""

import numpy as np
import pandas as pd

from fedts import FederatedForecaster
from tests.tiny import TINY, weekly

BOUNDS = ["ESLSTM-lo-95", "ESLSTM-lo-80", "ESLSTM", "ESLSTM-hi-80", "ESLSTM-hi-95"]


def table(values=None):
    values = values or {"a": weekly(70), "b": weekly(70, 1)}
    parts = [
        pd.DataFrame({"unique_id": name, "ds": pd.date_range("2022-01-03", periods=len(y)), "y": y})
        for name, y in values.items()
    ]
    return pd.concat(parts, ignore_index=True)


def fitted(frame, **changes):
    return FederatedForecaster(verbose=False, **TINY | changes).fit(frame)


def sound(model, df=None):
    """Return the forecast by id, having checked that it is finite and nested."""
    frame = model.predict(df, level=[80, 95])
    assert np.isfinite(frame[BOUNDS]).all(axis=None)
    assert (np.diff(frame[BOUNDS]) >= 0).all()
    return frame.set_index("unique_id")
