"""Fitted values: the forecast of each point of the history from the points before it."""

import numpy as np
import pandas as pd

from fedts.data.frames import long_frame
from fedts.data.panel import Floats
from fedts.inference.corrections import Job, corrected
from fedts.inference.fitted import Fitted
from fedts.inference.predictions import end_to_end, predict_runs
from fedts.kernels.compiled import steady_arithmetic
from fedts.models.classes import class_rows
from fedts.models.hybrid import Hybrid
from fedts.models.windows import first_origin, tile

_ORIGINS = 4096  # at a time, which bounds the memory


@steady_arithmetic()
def insample(fitted: Fitted) -> pd.DataFrame:
    """Return unique_id, ds, y and the median forecast one step ahead; NaN where a series begins."""
    jobs, spec = fitted.jobs(), fitted.spec
    series = [prepared.series for _, prepared in jobs]
    counts = np.array([len(one) for one in series])
    values = np.hstack([[job[1].series.y, _one_step(fitted.model, job)] for job in jobs])
    stamps = spec.timeline.spans([one.start for one in series], 0, counts)
    return long_frame([one.id for one in series], counts, stamps, ["y", spec.name], values)


def _one_step(model: Hybrid, job: Job) -> Floats:
    weights, prepared = job
    end, classes = prepared.length, model.spec.settings.classes
    if prepared.fallback:
        return pd.Series(prepared.series.y).ffill().shift().to_numpy(np.float64)
    found = np.full(end, np.nan)
    for low in range(first_origin(prepared, end), end - 1, _ORIGINS):
        runs = reversed(tile(prepared, low, min(low + _ORIGINS, end - 1), end))
        parts = predict_runs(model, [(weights, run) for run in runs])
        made = end_to_end(parts)
        steps = made.origins + 1
        if classes:
            found[steps] = class_rows(made.chances[:, 0].astype(float), classes, np.empty(0))[0]
        else:
            made = corrected(model, job, made)
            found[steps] = prepared.invert(prepared.z[steps] + (made.network - made.targets)[:, 0])
    return np.asarray(np.clip(found, prepared.limits.floor, prepared.limits.ceiling))
