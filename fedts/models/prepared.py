"""One series, scaled and gap-filled for a model, with the parameters that stay on its client."""

import copy
import hashlib
import math
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fedts.data.holidays.notices import holiday_remarks
from fedts.data.panel import Floats, Series, held_back
from fedts.data.time.calendar import calendar_matrix
from fedts.kernels.compiled import F32
from fedts.models import covariates
from fedts.models.classes import check_classes, class_scaling
from fedts.models.initialization import seasonal_pattern, start
from fedts.models.limits import Limits
from fedts.models.scaling import fill
from fedts.models.spec import STATIC_SLOTS, ModelSpec
from fedts.models.state import LocalState
from fedts.models.yearly import yearly_column

MIN_POINTS = 4
_OFTEN_ZERO = 0.1


class PreparedSeries:
    """A series as the model reads it: its scaled values `z`, covariates and `private` state.

    The state is fitted afresh from the data if none is given, or if the one given is for a log
    scale and the series has since gone negative. `held_back` is the number of newest points that
    validate training.
    """

    def __init__(self, series: Series, spec: ModelSpec, private: LocalState | None = None) -> None:
        self.series, self.spec, self.length = series, spec, len(series)
        self.held_back = held_back(self.length, spec.h)
        self._future = np.full((spec.h, len(spec.future_names)), np.nan)
        check_classes([series], spec.settings.classes)
        usable = private is not None and private.scaling.covers(series.y)
        self.private = private if private and usable else self.first_state()

    def first_state(self) -> LocalState:
        """Return the state with which training starts."""
        moments = covariates.moments_of(np.hstack([self.series.past, self.series.future]))
        columns = self.own_columns(moments)[: self.length]
        scaling, parameters = start(self.series, columns, self.length - self.held_back, self.spec)
        if self.spec.settings.classes:
            scaling = class_scaling(self.spec.settings.classes)
        return LocalState(scaling, moments, parameters, np.zeros_like(parameters))

    def continued(self, longer: Series) -> Self:
        """Return the series with later points, and all that was fitted to it as it is.

        A gap among those points repeats the last value around the season, so that nothing at any
        point depends on a later one.
        """
        other = type(self)(self.series, self.spec, self.private)
        means = np.split(self.private.covariate_scaling[0], [longer.past.shape[1]])
        past, future = (
            covariates.carried_on(table, self.length, mean)
            for table, mean in zip((longer.past, longer.future), means, strict=True)
        )
        other.series = replace(longer, past=past, future=future)
        other.length, m = len(longer), self.spec.season_length
        with np.errstate(invalid="ignore", divide="ignore"):  # see `scaling.covers`
            z: Floats = np.append(self.z, self.private.scaling.apply(longer.y[self.length :]))
        if (gaps := np.isnan(z)).any():
            steps = np.arange(len(z))
            pattern = seasonal_pattern(z[: self.length], m).shrunk()[steps % m]
            z = np.where(gaps, (z - pattern)[np.maximum.accumulate(steps * ~gaps)] + pattern, z)
        other.z = np.clip(z, -1e6, 1e6).astype(np.float32)
        other.limits, other._highest, other._nearly_zero = (
            self.limits,
            self._highest,
            self._nearly_zero,
        )
        return other

    def with_future(self, future: Floats) -> Self:
        """Return a copy that knows the next h values of the future covariates."""
        other = copy.copy(self)
        other._future = future
        for stale in ("design", "known"):
            vars(other).pop(stale, None)
        return other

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

    @cached_property
    def limits(self) -> Limits:
        """What values the series can take."""
        return Limits.of(self.series.y[self.observed > 0], self.spec)

    def bounded(self, y: Floats, end: int | None = None) -> Floats:
        """Return quantiles of the steps from `end`, the last axis, as values that can occur."""
        limits = self.limits
        if limits.total is not None:
            seen = self.series.y[:end][self.observed[:end] > 0]
            limits = replace(limits, total=seen[-1] if seen.size else None)
        return limits.apply(np.where((y > 0) & (y < self._nearly_zero), 0.0, y))

    @cached_property
    def _nearly_zero(self) -> float:
        """Where zero is a value of its own, nothing lies between it and the smallest other."""
        values = self.series.y[self.observed > 0]
        often_zero = _OFTEN_ZERO <= np.mean(values == 0) < 1 and not self.spec.settings.classes
        if values.min() < 0 or not often_zero:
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
        return covariates.standardised(self.series.past, moments).astype(np.float32)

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
        """The effect columns for the history and h steps more: the calendar's, then its own."""
        spec, steps = self.spec, self.length + self.spec.h
        region = self.series.region or spec.settings.holidays
        calendar = calendar_matrix(
            spec.calendar_names, region, spec.timeline, self.series.start, steps, spec.holiday_book
        )
        if not spec.own_effects:
            return calendar
        own = sparse.csr_array(self.own_columns(self.private.covariate_scaling), dtype=np.float32)
        if not spec.calendar_names:
            return own
        return sparse.hstack([calendar, own], format="csr", dtype=np.float32)

    def own_columns(self, moments: Floats) -> Floats:
        """Return the effect columns that have a private coefficient, for the history and h more.

        They are x and |x| of each future covariate, which lets both cold and heat raise a load;
        each number's further `covariates.basis`; each word's slots; and the shared yearly pattern.
        """
        spec, steps = self.spec, self.length + self.spec.h
        parts = [np.empty((steps, 0))]
        if spec.future_names:
            scores, slots, clock = self._known_parts(moments)
            numbers = [name not in spec.word_names and spec.adaptive for name in spec.future_names]
            parts += [scores, np.abs(scores)]
            parts += [covariates.basis(x, clock) for x in scores.T[numbers]] + slots
        if spec.yearly_pattern:
            parts.append(
                yearly_column(spec.yearly_pattern, self.series, steps, spec.timeline)[:, None]
            )
        return np.hstack(parts)

    @cached_property
    def known(self) -> F32:
        """The covariate network's inputs, for the history and h steps more."""
        scores, slots, clock = self._known_parts(self.private.covariate_scaling)
        numbers = [name not in self.spec.word_names for name in self.spec.future_names]
        return np.hstack(
            [scores[:, numbers], covariates.lingering(scores[:, numbers]), *slots, clock],
            dtype=np.float32,
        )

    def _known_parts(self, moments: Floats) -> tuple[Floats, list[Floats], Floats]:
        """Return the standardised future covariates, the slots of those with words, and the clock.

        Without `with_future`, numbers stay as they end.
        """
        spec, table = self.spec, np.vstack([self.series.future, self._future])
        words = [name in spec.word_names for name in spec.future_names]
        return (
            covariates.standardised(table, moments[:, self.series.past.shape[1] :]),
            [covariates.word_slots(codes) for codes in table.T[words]],
            covariates.clock_columns(self.series, len(table), spec.timeline),
        )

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
        lowest, highest = np.fmin.reduce(y), np.fmax.reduce(y)
        if lowest < 0:
            clauses.append("it has negative values, so its season is additive and no log is taken")
        if 2 * np.count_nonzero(y == 0) > self.observed.sum():
            clauses.append(
                "it is mostly zero, so its median is often zero: use the mean or the upper bounds"
            )
        if self.limits.total is not None:
            clauses.append("it never falls, like a running total, so neither does its forecast")
        if lowest < self.limits.floor or highest > self.limits.ceiling:
            clauses.append("it has values beyond the floor or the ceiling, which forecasts keep to")
        if (late := self.length - 1 - np.flatnonzero(self.observed)[-1]) > spec.h:
            clauses.append(
                f"its last {late:,} points are missing, so its forecast rests on old data"
            )
        holidays = spec.calendar_names, spec.holiday_book, spec.settings.holidays
        clauses += holiday_remarks(*holidays, spec.timeline, self.series, spec.h)
        return "; ".join(clauses) or None
