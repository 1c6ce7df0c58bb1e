"""One series, scaled and gap-filled for a model, with the parameters that stay on its client."""

import hashlib
import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fedts.data.panel import Floats, Series, held_back
from fedts.data.time.calendar import calendar_matrix
from fedts.kernels.compiled import F32
from fedts.models.classes import check_classes, class_scaling
from fedts.models.initialization import seasonal_pattern, start
from fedts.models.scaling import fill
from fedts.models.spec import STATIC_SLOTS, ModelSpec
from fedts.models.state import LocalState

MIN_POINTS = 4
_OFTEN_ZERO = 0.1
_COVARIATE_LIMIT = 10.0


class PreparedSeries:
    """A series as the model reads it: its scaled values `z`, covariates and `private` state.

    The state is fitted afresh from the data if none is given, or if the one given is for a log
    scale and the series has since gone negative. `held_back` is the number of newest points that
    validate training.
    """

    def __init__(self, series: Series, spec: ModelSpec, private: LocalState | None = None) -> None:
        self.series, self.spec, self.length = series, spec, len(series)
        self.held_back = held_back(self.length, spec.h)
        check_classes([series], spec.settings.classes)
        usable = private is not None and private.scaling.covers(series.y)
        self.private = private if private and usable else self._first_state()

    def _first_state(self) -> LocalState:
        filled = _filled(np.hstack([self.series.past, self.series.future]))
        deviation = filled.std(0)
        flat = deviation <= 1e-12 * np.abs(filled).max(0)
        moments = np.stack([filled.mean(0), np.where(flat, math.inf, deviation)])
        columns = _own_columns(self.series.future, moments)
        scaling, parameters = start(self.series.y, columns, self.length - self.held_back, self.spec)
        if self.spec.settings.classes:
            scaling = class_scaling(self.spec.settings.classes)
        return LocalState(scaling, moments, parameters, np.zeros_like(parameters))

    @cached_property
    def observed(self) -> F32:
        """1 where the series has a value, 0 in its gaps."""
        return np.isfinite(self.series.y).astype(np.float32)

    @cached_property
    def z(self) -> F32:
        """The scaled series, with its gaps filled."""
        z = self.private.scaling.apply(self.series.y)
        if not self.observed.all():
            known = z[: self.length - self.held_back]
            z = fill(z, seasonal_pattern(known, self.spec.season_length).shrunk())
        return np.clip(z, -1e6, 1e6).astype(np.float32)

    def invert(self, z: NDArray[np.floating]) -> Floats:
        """Return y. Above the series' highest value, a log scale carries on as a straight line."""
        return self.private.scaling.invert(z, self._highest)

    def floored(self, y: Floats) -> Floats:
        """Return forecasts with those too low for this series set to zero."""
        return np.where(y < self._lowest, 0.0, y)

    @cached_property
    def _lowest(self) -> float:
        values = self.series.y[self.observed > 0]
        if values.min() < 0:
            return -math.inf
        # Where zero is a value of its own, nothing lies between it and the smallest other.
        often_zero = _OFTEN_ZERO <= np.mean(values == 0) < 1 and not self.spec.settings.classes
        if not often_zero:
            return 0.0
        ends = self.private.scaling.apply(np.array([0, values[values > 0].min()]))
        return float(self.invert(ends.mean(keepdims=True))[0])

    @cached_property
    def _highest(self) -> float:
        return float(self.z.max())

    @cached_property
    def past(self) -> F32:
        """Standardised past covariates, shape (time, covariate)."""
        moments = self.private.covariate_scaling[:, : self.series.past.shape[1]]
        return _standardised(self.series.past, moments).astype(np.float32)

    @cached_property
    def static(self) -> F32:
        """Static covariates. Text is hashed, so that clients need not exchange a vocabulary."""
        slots = np.zeros((len(self.series.static), STATIC_SLOTS), np.float32)
        for row, value in zip(slots, self.series.static, strict=True):
            if isinstance(value, str):
                digest = np.frombuffer(hashlib.sha256(value.encode()).digest(), np.uint8)
                row[:] = digest[:STATIC_SLOTS] / 127.5 - 1
            elif math.isfinite(value):
                row[0] = math.copysign(math.log1p(abs(value)), value)
        return slots.ravel()

    @cached_property
    def design(self) -> sparse.csr_array:
        """Effect columns for the history and h steps more, future covariates held as they end."""
        return self.design_with(np.full((self.spec.h, len(self.spec.future_names)), np.nan))

    def design_with(self, future: Floats) -> sparse.csr_array:
        """Return the effect columns given the next h values of the future covariates."""
        spec, steps = self.spec, self.length + self.spec.h
        calendar = calendar_matrix(
            spec.calendar_names, spec.settings.holidays, spec.timeline, self.series.start, steps
        )
        if not spec.future_names:
            return calendar
        own = _own_columns(np.vstack([self.series.future, future]), self.private.covariate_scaling)
        return sparse.hstack([calendar, sparse.csr_array(own)], format="csr", dtype=np.float32)

    @cached_property
    def fallback(self) -> str | None:
        """Why the model cannot forecast this series, if it cannot."""
        values = self.series.y[self.observed > 0]
        if len(values) < MIN_POINTS:
            return (
                f"it has {len(values)} value{'s' * (len(values) != 1)} and the model needs "
                f"{MIN_POINTS}, so the forecast is its last value"
            )
        if values.min() == values.max():
            return f"it is {values[0]:g} throughout, so the forecast is that value"
        return None

    @cached_property
    def left_out(self) -> str | None:
        """Why this series does not train the shared weights, if it does not."""
        spec, gaps = self.spec, self.length - int(self.observed.sum())
        if self.fallback:
            return self.fallback
        rest = "so it is left out of training and only its private state is fitted"
        if 2 * gaps > self.length:
            return f"{gaps:,} of its {self.length:,} points are missing, {rest}"
        need = spec.input_size + spec.h
        if spec.settings.full_windows and self.length < need:
            return (
                f"it has {self.length:,} points and full_windows needs {need:,} "
                f"(input_size {spec.input_size} + h {spec.h}), {rest}"
            )
        return None

    @cached_property
    def remark(self) -> str | None:
        """What a user should know about how this series is treated, as clauses."""
        if self.fallback:
            return self.fallback
        spec, y = self.spec, self.series.y
        clauses = [self.left_out] if self.left_out else []
        if self.length < spec.input_size:
            clauses.append(
                f"it has {self.length:,} points and input_size is {spec.input_size}, "
                "so its windows are padded"
            )
        if self.length < 2 * spec.season_length:
            clauses.append(
                f"it has under two seasons of {spec.season_length}, so its season is barely known"
            )
        if np.nanmin(y) < 0:
            clauses.append("it has negative values, so its season is additive and no log is taken")
        if 2 * np.count_nonzero(y == 0) > self.observed.sum():
            clauses.append("it is mostly zero, so its median is often zero: use the upper bounds")
        if (late := self.length - 1 - np.flatnonzero(self.observed)[-1]) > spec.h:
            clauses.append(
                f"its last {late:,} points are missing, so its forecast rests on old data"
            )
        return "; ".join(clauses) or None


def _filled(table: Floats) -> Floats:
    if not np.isnan(table).any():
        return table
    return np.stack([fill(column) for column in table.T], axis=1)


def _standardised(table: Floats, moments: Floats) -> Floats:
    scores: Floats = _filled((table - moments[0]) / moments[1])
    return np.clip(scores, -_COVARIATE_LIMIT, _COVARIATE_LIMIT)


def _own_columns(future: Floats, moments: Floats) -> Floats:
    """Return x and |x| of each future covariate; the bend lets both cold and heat raise a load."""
    scores = _standardised(future, moments[:, moments.shape[1] - future.shape[1] :])
    return np.hstack([scores, np.abs(scores)])
