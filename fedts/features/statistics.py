"""The 28 features of a block of samples (Al-Tahmeesschi et al. 2021, table 2).

The paper takes most of them from R's tsfeatures, whose definitions hold here. Every function
takes a block a row. docs/block-features.md has the formulas.
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fedts.data.panel import Floats
from fedts.features.supersmoother import supersmooth

FEATURES = (
    "mean", "var", "slope", "last", "skewness", "kurtosis", "x_acf1", "diff1_acf1", "diff2_acf1",
    "e_acf1", "x_acf10", "diff1_acf10", "diff2_acf10", "e_acf10", "entropy", "crossing_points",
    "flat_spots", "nonlinearity", "linearity", "curvature", "x_pacf5", "diff1x_pacf5",
    "diff2x_pacf5", "lumpiness", "stability", "arch_stat", "trend", "spike",
)  # fmt: skip
_TILE, _BINS, _ARCH_LAGS = 10, 10, 12
_NOISE = 1e-18  # a mean square below this, in a standardised block, is rounding error
_LARGEST = 1e150  # a variance stops here, so that its own square is finite
_CHUNK = 2**15  # samples worked on at once, so that they stay in the processor's cache


def describe(blocks: Floats) -> Floats:
    """Return `FEATURES` for blocks of shape (block, sample), each from its own samples alone.

    Gaps are filled linearly within the block, except for `mean`, which skips them. A block with
    no value has NaN throughout; any other has finite features, 0 where one is undefined.
    """
    found = np.full((len(blocks), len(FEATURES)), np.nan)
    rows = np.flatnonzero(~np.isnan(blocks).all(1))
    step = max(_CHUNK // blocks.shape[1], 1)
    for at in range(0, len(rows), step):
        chunk = rows[at : at + step]
        columns = _columns(_filled(blocks[chunk])) | {"mean": means(blocks[chunk])}
        found[chunk] = np.stack([columns[name] for name in FEATURES], axis=1)
    return found


def means(blocks: Floats) -> Floats:
    """Average the observed values along axis 1; with none, the result is NaN."""
    counts = (~np.isnan(blocks)).sum(1, keepdims=True)
    total = np.nansum(blocks / np.maximum(counts, 1), axis=1)
    # The bounds keep a constant exact, and are NaN for an empty block.
    bounded: Floats = np.clip(total, np.fmin.reduce(blocks, 1), np.fmax.reduce(blocks, 1))
    return bounded


def _filled(blocks: Floats) -> Floats:
    time = np.arange(blocks.shape[1])
    for row in np.flatnonzero(np.isnan(blocks).any(1)):
        seen = ~np.isnan(blocks[row])
        blocks[row] = np.interp(time, time[seen], blocks[row, seen])
    return blocks


def _columns(x: Floats) -> dict[str, Floats]:
    n, size = x.shape[1], np.abs(x).max(1)
    centred = _centred(_ratio(x, size[:, None]))
    deviation = np.sqrt(_variance(centred))
    deviation[deviation < 1e-13] = 0
    z = _ratio(centred, deviation[:, None])
    squares, trend = z * z, supersmooth(z)
    power, rest = squares.mean(1), _centred(z - trend)
    noise = _variance(rest)
    left_out = (noise[:, None] * (n - 1) - rest**2) / max(n - 2, 1)
    tiles = z[:, : n // _TILE * _TILE].reshape(len(z), -1, _TILE)
    below = x <= np.quantile(x, 0.5, axis=1, method="lower", keepdims=True)
    linear, quadratic = _polynomials(n)
    columns = {
        "var": np.minimum(deviation * size, math.sqrt(_LARGEST)) ** 2 * (n - 1) / n,
        "slope": x[:, -1] - x[:, max(n - 2, 0)],
        "last": x[:, -1],
        "skewness": _ratio(_dot(squares, z) / n, power**1.5),
        "kurtosis": _ratio(_dot(squares, squares) / n, power**2),
        "entropy": _entropy(z),
        "crossing_points": (below[:, 1:] != below[:, :-1]).sum(1).astype(np.float64),
        "flat_spots": _flat_spots(z),
        "nonlinearity": _nonlinearity(z),
        "linearity": (trend * linear).sum(1),
        "curvature": (trend * quadratic).sum(1),
        "lumpiness": _variance(tiles.var(2, ddof=1)),
        "stability": _variance(tiles.mean(2)),
        "arch_stat": _arch(squares),
        "trend": np.clip(1 - noise, 0, 1) * (deviation > 0),
        "spike": _variance(left_out),
    }
    for name, values in (("x", z), ("diff1", np.diff(z)), ("diff2", np.diff(z, 2)), ("e", rest)):
        acf = _acf(values, 10)
        columns |= {f"{name}_acf1": acf[:, 0], f"{name}_acf10": _dot(acf, acf)}
        if name != "e":
            partial = _pacf(acf[:, :5])[:, : max(values.shape[1] - 1, 0)]
            columns[f"{name.removesuffix('x')}x_pacf5"] = _dot(partial, partial)
    return columns


def _dot(a: Floats, b: Floats) -> Floats:
    products: Floats = np.einsum("ij,ij->i", a, b)
    return products


def _ratio(top: Floats, bottom: Floats, least: float = 0.0) -> Floats:
    """Divide, giving 0 where `bottom` is not above `least`."""
    return top / np.where(bottom > least, bottom, np.inf)


def _centred(rows: Floats) -> Floats:
    centred: Floats = rows - rows.sum(1, keepdims=True) / max(rows.shape[1], 1)
    return centred


def _variance(rows: Floats) -> Floats:
    centred = _centred(rows)
    return _dot(centred, centred) / max(rows.shape[1] - 1, 1)


def _acf(rows: Floats, lags: int) -> Floats:
    """Return the autocorrelations from lag 1; those beyond the row are 0."""
    rows = _centred(rows)
    sums = np.stack([_dot(rows[:, k:], rows[:, :-k]) for k in range(1, lags + 1)], axis=1)
    return _ratio(sums, _dot(rows, rows)[:, None], _NOISE * rows.shape[1])


def _grown(weights: Floats, partial: Floats) -> Floats:
    """Return an autoregression's weights at the next order (Levinson's recursion)."""
    return np.column_stack([weights - partial[:, None] * weights[:, ::-1], partial])


def _pacf(acf: Floats) -> Floats:
    weights, partials = acf[:, :0], []
    for k in range(acf.shape[1]):
        known = acf[:, :k]
        partials.append(_ratio(acf[:, k] - _dot(weights, known[:, ::-1]), 1 - _dot(weights, known)))
        weights = _grown(weights, partials[-1])
    return np.stack(partials, axis=1)


def _entropy(z: Floats) -> Floats:
    """Return the entropy, in base n, of the spectrum of Burg's autoregression of lowest AIC."""
    count, n = z.shape
    if n < 2:
        return np.zeros(count)
    orders = min(int(10 * math.log10(n)), n - 1)
    forward, backward, weights = z, z, z[:, :0]
    best, lowest, gain = np.zeros((count, orders)), np.zeros(count), np.zeros(count)
    for order in range(1, orders + 1):
        forward, backward = forward[:, 1:], backward[:, :-1]
        energy = _dot(forward, forward) + _dot(backward, backward)
        partial = _ratio(2 * _dot(forward, backward), energy, _NOISE * n)
        forward, backward = (
            forward - partial[:, None] * backward,
            backward - partial[:, None] * forward,
        )
        weights = _grown(weights, partial)
        gain += n * np.log(np.maximum(1 - partial**2, 1e-12)) + 2
        better = gain < lowest
        best[better, :order], lowest[better] = weights[better], gain[better]
    response = np.fft.rfft(np.column_stack([np.ones(count), -best]), 2 * math.ceil(n / 2))
    half = 1 / np.maximum(np.abs(response) ** 2, _NOISE)
    spectrum = np.hstack([half[:, :0:-1], half])
    shares = 0.999 * spectrum / spectrum.sum(1, keepdims=True) + 0.001 / spectrum.shape[1]
    return np.where(z.any(1), np.minimum(-_dot(shares, np.log(shares)) / math.log(n), 1), 0)


def _flat_spots(z: Floats) -> Floats:
    """Return the longest run within one tenth of the range; a tenth includes its upper edge."""
    low, time = z.min(1, keepdims=True), np.arange(z.shape[1])
    place = _ratio(z - low, z.max(1, keepdims=True) - low)
    bins = np.maximum(np.ceil(_BINS * place - 1e-9), 1)
    began = np.maximum.accumulate(np.where(np.diff(bins, prepend=0) != 0, time, 0), axis=1)
    longest: Floats = (time - began).max(1) + 1.0
    return longest


def _unexplained(y: Floats, inputs: list[Floats]) -> list[Floats]:
    """Return the residual sum of squares with a constant alone, and as each input joins it."""
    design = np.stack([_centred(column) for column in (*inputs, y)], axis=1)
    products = design @ design.transpose(0, 2, 1)
    least = 1e-10 * np.einsum("ijj->ij", products) + _NOISE * y.shape[1]
    sums = [products[:, -1, -1]]
    for k in range(len(inputs)):
        pivot = np.where(products[:, 0, 0] > least[:, k], products[:, 0, 0], np.inf)
        column = products[:, 1:, :1]
        products = products[:, 1:, 1:] - column * products[:, :1, 1:] / pivot[:, None, None]
        sums.append(products[:, -1, -1])
    return [np.where(total > least[:, -1], total, 0) for total in sums]


def _nonlinearity(z: Floats) -> Floats:
    """Return 10 / n times Teräsvirta's statistic: how much a cubic in the last value adds."""
    if z.shape[1] < 6:
        return np.zeros(len(z))
    before = z[:, :-1]
    _, line, _, cubic = _unexplained(z[:, 1:], [before, before**2, before**2 * before])
    return 10 * np.log(np.maximum(_ratio(line, np.maximum(cubic, 1e-6 * line)), 1))


def _arch(squares: Floats) -> Floats:
    """Return the R² of Engle's test; a short block uses fewer lags, or it would fit perfectly."""
    n = squares.shape[1]
    lags = _ARCH_LAGS if n > 2 * _ARCH_LAGS + 1 else (n - 1) // 3
    if not lags:
        return np.zeros(len(squares))
    windows = sliding_window_view(squares, lags + 1, axis=1)
    total, *_, rest = _unexplained(windows[..., -1], [windows[..., k] for k in range(lags)])
    return _ratio(total - rest, total)


def _polynomials(n: int) -> Floats:
    """Return the orthonormal polynomials of degrees 1 and 2, with positive leading terms."""
    time = np.arange(n) - (n - 1) / 2
    rows = _centred(np.stack([time, time**2]))
    return _ratio(rows, np.sqrt(_dot(rows, rows))[:, None])
