"""Fit what each series adds to the trained model: its blend, and the calibration of intervals."""

from collections.abc import Sequence

import numpy as np

from fedts.inference.blend import fit_blend
from fedts.inference.calibration import calibrate
from fedts.inference.predictions import Predictions, predict_runs
from fedts.kernels.compiled import F32
from fedts.models.hybrid import Hybrid
from fedts.models.prepared import PreparedSeries
from fedts.models.windows import WindowRun, first_origin, tile

CALIBRATION_ORIGINS = 512


def fit_corrections(model: Hybrid, jobs: Sequence[tuple[F32, PreparedSeries]]) -> None:
    """Fit each series' blend, and calibrate its intervals, under the weights beside it."""
    owned = [
        (weights, prepared, _recent_runs(prepared))
        for weights, prepared in jobs
        if not prepared.fallback
    ]
    found = predict_runs(model, [(weights, run) for weights, _, runs in owned for run in runs])
    for _, prepared, runs in owned:
        oldest_first = reversed([next(found) for _ in runs])
        predicted, private = (
            Predictions._make(map(np.concatenate, zip(*oldest_first, strict=True))),
            prepared.private,
        )
        usual = float(
            (np.abs(predicted.measured) * predicted.mask).sum() / max(predicted.mask.sum(), 1)
        )
        if model.spec.settings.blend:
            private.blend = fit_blend(
                predicted.windows,
                predicted.network,
                predicted.targets,
                predicted.mask,
                prepared.z,
                predicted.origins,
                model.spec,
            )
        private.calibration = calibrate(
            predicted.blended(prepared).measured,
            predicted.mask,
            int(prepared.observed[runs[-1].first + 1 :].sum()),
            private.held_back_error / usual if usual else np.nan,
            int(prepared.observed[prepared.length - prepared.held_back :].sum()),
        )


def _recent_runs(prepared: PreparedSeries) -> list[WindowRun]:
    low = max(first_origin(prepared, prepared.length), prepared.length - 1 - CALIBRATION_ORIGINS)
    return tile(prepared, low, prepared.length - 1, prepared.length)
