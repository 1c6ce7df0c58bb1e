"""Pieces for made-up exports."""

import numpy as np
import pandas as pd

HOURS = pd.date_range("2023-03-13", periods=96, freq="h")
DAYS = pd.date_range("2023-03-13", periods=40)
Y = np.round(20 + 9 * np.sin(np.arange(400) / 3), 1)
HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


def lines(header, row, stamps=HOURS):
    return "\n".join([header, *(row(t, y) for t, y in zip(stamps, Y, strict=False))]).lstrip()


def values(panel):
    return {one.id: one.y for one in panel.series}


def daily(cells):
    return "date,level\n" + "\n".join(f"{t:%F},{c}" for t, c in zip(DAYS, cells, strict=False))
