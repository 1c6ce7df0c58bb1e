"""Friedman's variable-span smoother (Stanford LCS report 5, 1984), for many even rows at once."""

import numpy as np

from fedts.data.panel import Floats

_SPANS = np.array([0.05, 0.2, 0.5])


def supersmooth(rows: Floats) -> Floats:
    """Return the trend of each row: at each point, the running line of the span that suits it."""
    short, middle, long = _SPANS
    fits, errors = [], []
    for span in _SPANS:
        fit, leverage = _running_line(rows, span)
        left_out = np.abs(rows - fit) / np.maximum(1 - leverage, 1e-9)
        fits.append(fit)
        errors.append(_running_line(left_out, middle)[0])
    # Rounding keeps noise in the last bits from choosing between spans that fit equally well.
    best = _SPANS[np.round(errors, 10).argmin(0)]
    spans = np.clip(_running_line(best, middle)[0], short, long)
    shorter = np.maximum(middle - spans, 0) / (middle - short)
    longer = np.maximum(spans - middle, 0) / (long - middle)
    blend = shorter * fits[0] + (1 - shorter - longer) * fits[1] + longer * fits[2]
    return _running_line(blend, short)[0]


def _running_line(rows: Floats, span: float) -> tuple[Floats, Floats]:
    """Return each point's fit by least squares on a window around it, and its own weight in it."""
    length = rows.shape[1]
    half = max(int(span * length / 2 + 0.5), 2)
    width, time = min(2 * half + 1, length), np.arange(length)
    low = np.clip(time - half, 0, length - width)

    def summed(values: Floats) -> Floats:
        running = np.zeros((len(values), length + 1))
        np.cumsum(values, 1, out=running[:, 1:])
        return running[:, low + width] - running[:, low]

    centre, spread = low + (width - 1) / 2, max(width * (width**2 - 1) / 12, 0.5)
    total = summed(rows)
    slope = (summed(rows * time) - centre * total) / spread
    return total / width + slope * (time - centre), 1 / width + (time - centre) ** 2 / spread
