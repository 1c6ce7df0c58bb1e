"""Read what the FSF gate does with each series' own windows."""

import numpy as np
import pandas as pd
import torch

from fedts.errors import SettingsError
from fedts.inference.fitted import Fitted
from fedts.kernels.compiled import steady_arithmetic
from fedts.models.windows import first_origin, stack, tile

ORIGINS = 2048


@steady_arithmetic()
@torch.no_grad()
def gate_table(fitted: Fitted) -> pd.DataFrame:
    """Return unique_id, lag, score, open and gamma; lag 0 is a window's last value.

    `score` is the mean importance and `open` the share of windows in which it reaches gamma, over
    a series' newest `ORIGINS` windows. Series that the model does not forecast have no rows.
    """
    model, rows = fitted.model, []
    if model.gate is None:
        raise SettingsError("The model has no gate. Fit it with gate='fsf', or --gate fsf.")
    for flat, prepared in fitted.jobs():
        if prepared.fallback:
            continue
        low = max(first_origin(prepared, prepared.length), prepared.length - ORIGINS)
        runs, weights = (
            tile(prepared, low, prepared.length, prepared.length),
            model.unpack(flat[None]),
        )
        x = model(weights, stack([runs], model.spec, len(runs))).windows
        found = model.gate.scores(weights, model.lags(x))[0].numpy()
        scores = np.vstack([own[: run.size, ::-1] for own, run in zip(found, runs, strict=True)])
        gamma = model.gate.gamma(weights).item()
        rows += [
            (prepared.series.id, lag, float(own.mean()), float((own >= gamma).mean()), gamma)
            for lag, own in enumerate(scores.T)
        ]
    return pd.DataFrame(rows, columns=["unique_id", "lag", "score", "open", "gamma"])
