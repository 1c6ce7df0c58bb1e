"""The safety net: each series' forecast is a weighted mean of the model's and of simple rules'.

The weights are private. They start from a prior, and move towards the forecasts that erred least
from the series' recent origins, as fast as the number of independent errors allows. So a short
series gets a plain combination, and a long one that the model does not suit falls back on a rule.
"""

import math

import numpy as np

from fedts.data.panel import Floats
from fedts.data.time.calendar import DAY
from fedts.kernels.compiled import F32, I64
from fedts.kernels.simple_rules import RULES, simple_forecasts
from fedts.models.prepared import PreparedSeries

# The prior weights of the model and then of `RULES`, for steps of a day or less and of a year.
# What is measured often tends to return to its level, and what is measured yearly to keep growing.
_DAILY_PRIOR = np.array([3.6, 1.4, 0.1, 2.8, 0.5, 0.55, 0.6, 0.55])
_YEARLY_PRIOR = np.array([1.5, 0.5, 0.05, 0.5, 0.6, 1.0, 1.7, 4.2])
# A weight falls with this power of the error: the first, plus the second times the evidence's root.
_SHARPNESS, _SHARPENING = 1.1, 0.47
_LONG, _SHORT = 500, 20  # typical lengths of daily and of yearly series
_HALF_LIFE, _LEAST_HALF_LIFE = 6, 48  # of an origin's weight: in horizons, and in steps


def rule_forecasts(
    prepared: PreparedSeries, effects: F32, origins: I64, targets: F32, end: int
) -> F32:
    """Return each rule's forecasts of the network's `targets`, shape (rule, origin, h).

    The rules see the series up to `end`, less its `effects`, which reach h steps further.
    """
    spec, scaling = prepared.spec, prepared.private.scaling
    start = max(min(end - spec.span, int(origins.min())), 0)
    x = -effects[start : end + spec.h].astype(np.float64)
    x[: end - start] += prepared.z[start:end]
    found = np.empty((len(RULES), len(origins), spec.h), np.float32)
    log_unit = scaling.spread if math.isfinite(scaling.offset) else 0.0
    m = spec.season_length if prepared.private.seasonal else 1
    simple_forecasts(x[: end - start], m, log_unit, spec.lasting, origins - start, found)
    found += targets - x.astype(np.float32)[origins[:, None] + np.arange(1, spec.h + 1) - start]
    return found


def combine(own: F32, rules: F32, shares: Floats) -> F32:
    """Return the mean of the `rules`' forecasts by their `shares`, and of `own` by the rest."""
    theirs = shares.astype(np.float32) @ rules.reshape(len(rules), -1)
    mixed: F32 = np.float32(1 - shares.sum()) * own + theirs.reshape(rules.shape[1:])
    return mixed


def fit_shares(prepared: PreparedSeries, missed: F32, mask: F32, origins: I64) -> Floats:
    """Return each rule's share of the forecast.

    `missed` has the absolute errors at evenly spaced `origins`: the model's, then each rule's.
    """
    h, ages = mask.shape[1], origins[-1] - origins
    fading = np.exp2(-ages / max(_HALF_LIFE * h, _LEAST_HALF_LIFE)).astype(np.float32)
    weight = mask.ravel() * fading.repeat(h)
    errors = (missed.reshape(len(missed), -1) @ weight).astype(np.float64) + 1e-9
    # Errors of neighbouring origins overlap, so they are worth fewer independent ones.
    evidence = weight.sum() * max(ages[0] / max(len(ages) - 1, 1), 1) / h**1.5
    power = _SHARPNESS + _SHARPENING * math.sqrt(evidence)
    belief = _prior(prepared) * (errors.min() / errors) ** power
    shares: Floats = belief[1:] / belief.sum()
    return shares


def _prior(prepared: PreparedSeries) -> Floats:
    """Return weights between the two priors, by the step; or by the length, if time is a count."""
    if seconds := prepared.spec.timeline.seconds:
        yearly = math.log(seconds / DAY, 365)
    else:
        yearly = math.log(_LONG / prepared.length, _LONG / _SHORT)
    weights: Floats = _DAILY_PRIOR * (_YEARLY_PRIOR / _DAILY_PRIOR) ** min(max(yearly, 0), 1)
    return weights
