"""The yearly pattern that related series lend each other.

One year of one series cannot tell a season from chance; the same year of many series can. Each
series with a year of history gives the Fourier terms of its detrended logarithm. The pattern keeps
of each term's mean what stands out from the series' disagreement. A series too short to learn its
own year then takes up as much of the pattern as its history supports.
"""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fedts.data.panel import Floats, Series
from fedts.data.time.calendar import DAY
from fedts.data.time.timeline import Timeline

_YEAR_DAYS, _WEEKS = 365.2425, 52
OWN_YEARS = 3  # a series with this much history borrows nothing
_LENDERS = 2
_OFFSET = 0.05  # of the mean, added before the logarithm
_CAUTION = 2.0  # multiplies a term's noise before it is shrunk
_LOADING_VARIANCE = 0.25  # of the prior, around taking the pattern as it is
_COUNTS = 4


def _parts(timeline: Timeline) -> int:
    """Return the parts into which a year is divided: 52, or its steps if those are longer."""
    steps = _YEAR_DAYS * DAY / (timeline.seconds or math.inf)
    return min(round(steps), _WEEKS) if steps > 1.5 else 0


def _positions(series: Series, count: int, timeline: Timeline) -> Floats:
    """Return the time of each step, in parts of a year since 1970."""
    start, parts = pd.Timestamp(series.start), _parts(timeline)
    if parts <= 12:  # each step is a part
        return ((start.year - 1970) * 12 + start.month - 1) * parts // 12 + np.arange(
            0.5, count, dtype=np.float64
        )
    first = (start.year - 1970) * _YEAR_DAYS + start.day_of_year - 0.5
    return (first + np.arange(count) * (timeline.seconds or 0) / DAY) * parts / _YEAR_DAYS


def _means(values: Floats, positions: Floats) -> Floats:
    """Return the mean over each consecutive part of a year; NaN if under half of it was seen."""
    part, seen = (np.floor(positions) - np.floor(positions[0])).astype(int), np.isfinite(values)
    counts = np.bincount(part, seen)
    return np.bincount(part, np.where(seen, values, 0)) / np.where(
        counts > np.bincount(part).max() * 0.55, counts, np.nan
    )


def _years(series: Series, timeline: Timeline) -> float:
    return len(series) * (timeline.seconds or 0) / DAY / _YEAR_DAYS


def yearly_sums(series: Sequence[Series], timeline: Timeline) -> Floats:
    """Return the sums that `yearly_pattern` needs, as one vector.

    It holds the numbers of lenders and of borrowers, the lenders' growth a year and the years
    that they saw, and then their Fourier terms' real parts, imaginary parts and squared sizes.
    """
    parts = _parts(timeline)
    counts, terms = np.zeros(_COUNTS), np.zeros((3, parts // 2 + 1))
    young = sum(_years(one, timeline) < OWN_YEARS - 0.02 for one in series) if parts else 0
    counts[1] = young
    for one in series if parts else ():
        if _years(one, timeline) > 0.98 and (found := _profile(one, timeline)):
            profile, growth, years = found
            own = np.fft.rfft(profile) / parts
            counts += 1, 0, growth, years
            terms += own.real, own.imag, np.abs(own) ** 2
    return np.concatenate([counts, terms.ravel()])


def _profile(series: Series, timeline: Timeline) -> tuple[Floats, float, float] | None:
    """Return the detrended logarithm by part of the year, its growth a year, and the years seen."""
    parts, positions = _parts(timeline), _positions(series, len(series), timeline)
    recent = positions > positions[-1] - OWN_YEARS * parts
    y, positions = series.y[recent], positions[recent]
    seen = y[np.isfinite(y)]
    if not seen.size or seen.min() < 0 or not seen.any():
        return None
    logs = np.log(_means(y, positions) / seen.mean() + _OFFSET)
    changes = logs[parts:] - logs[:-parts]
    changes = changes[np.isfinite(changes)]
    growth = float(changes.mean()) if changes.size else 0.0
    steps, known = np.arange(len(logs)), np.isfinite(logs)
    phase = (steps[known] + math.floor(positions[0])) % parts
    counts = np.bincount(phase, minlength=parts)
    if np.count_nonzero(counts) < 0.9 * parts:
        return None
    sums, covered = np.bincount(phase, (logs - growth * steps / parts)[known], parts), counts > 0
    places = np.arange(parts)
    profile = np.interp(places, places[covered], sums[covered] / counts[covered], period=parts)
    return profile - profile.mean(), growth, float(counts.mean())


def yearly_pattern(sums: Floats, timeline: Timeline) -> tuple[float, ...]:
    """Return the shared pattern, as log ratios by part of the year; empty if there is no use."""
    (lenders, borrowers, growth, years), parts = sums[:_COUNTS], _parts(timeline)
    if lenders < _LENDERS or borrowers < 1:
        return ()
    real, imaginary, squares = sums[_COUNTS:].reshape(3, -1) / lenders
    mean, waves = real + 1j * imaginary, np.maximum(np.arange(len(real)), 1)
    size = np.abs(mean) ** 2
    noise = np.maximum(squares - size, 0) / (lenders - 1)
    # Series that all ended the year at another level share a drift, which agreement cannot reveal.
    noise += (growth / lenders / waves) ** 2 / (4 * np.pi**2) / max(years / lenders, 1)
    kept = np.maximum(1 - _CAUTION * noise / np.maximum(size, 1e-300), 0)
    pattern = np.fft.irfft(mean * kept * parts, parts)
    return tuple(np.clip(pattern, -10, 10).round(4).tolist()) if pattern.std() > 0.005 else ()


def yearly_column(
    pattern: Sequence[float], series: Series, count: int, timeline: Timeline
) -> Floats:
    """Return the pattern over `count` steps from a series' start, with a mean square of 1."""
    values, positions = np.array(pattern), _positions(series, count, timeline)
    middles = np.arange(len(values)) + 0.5
    column: Floats = np.interp(positions, middles, values / values.std(), period=len(values))
    return column


def first_loading(
    v: Floats, column: Floats, usual: float, series: Series, timeline: Timeline
) -> float:
    """Return the coefficient of `column` for the transformed values `v` that start a series.

    It is a regression of changes between parts of the year, with a prior around `usual`.
    """
    if _years(series, timeline) >= OWN_YEARS - 0.02:
        return 0.0
    positions = _positions(series, len(v), timeline)
    lag = max(_parts(timeline) // 12, 1)
    own, shared = (
        means[lag:] - means[:-lag] for means in (_means(x, positions) for x in (v, column))
    )
    known = np.isfinite(own) & np.isfinite(shared)
    if known.sum() < 3:
        return usual
    own, shared = own[known] - own[known].mean(), shared[known] - shared[known].mean()
    square = float(shared @ shared) + 1e-12
    noise = lag * (own @ own - (own @ shared) ** 2 / square) / (len(own) - 2)
    weight = max(noise, 0) / (_LOADING_VARIANCE * usual**2 + 1e-12)
    return max(float((own @ shared + weight * usual) / (square + weight)), 0.0)
