"""Forecast from later cutoffs with a model that was trained before them.

Smoothing and the network take in the later points, and every parameter stays as it is. Where that
cannot do, as for a series that was too short to train, it is taken in as `predict` would take it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fedts.data.panel import Floats, Panel, Series
from fedts.features.inputs import kept
from fedts.inference.fitted import Fitted
from fedts.inference.forecast import forecast, spread_out
from fedts.inference.predictions import Predictions, end_to_end, predict_runs
from fedts.inference.safety_net import rule_forecasts
from fedts.kernels.compiled import F32, I64, steady_arithmetic
from fedts.models.client import Client
from fedts.models.prepared import PreparedSeries
from fedts.models.windows import last_run
from fedts.training.new_rows import attach_new_rows


class Rolling:
    """Moves a model along series that continue those it was trained on."""

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        self._held = {
            str(prepared.series.id): (client, prepared)
            for client in fitted.clients
            for prepared in client.prepared_series
        }

    def at(self, panel: Panel) -> Fitted:
        """Return the model that forecasts a panel from its end."""
        panel = kept(panel, self._fitted.spec.past_names)
        clients, rest = list[Client](), list[Series]()
        for one in panel.series:
            if len(one) <= self._reach(one):
                client, prepared = self._held[str(one.id)]
                clients.append(replace(client, prepared_series=[prepared.continued(one)]))
            else:
                rest.append(one)
        if rest:
            clients += attach_new_rows(self._fitted, replace(panel, series=tuple(rest))).clients
        return replace(self._fitted, clients=clients)

    def forecasts(self, panel: Panel, ends: I64, levels: Sequence[float]) -> Floats:
        """Return (end, median and bounds, h) for a panel's one series, cut off at each of `ends`.

        The result is that of `forecast` on `at`, but many ends are done at once.
        """
        spec, (one,) = self._fitted.spec, kept(panel, self._fitted.spec.past_names).series
        found = np.empty((len(ends), 1 + 2 * len(levels), spec.h))
        plain = (ends <= self._reach(one)) & (not spec.settings.classes)
        if plain.any():
            found[plain] = self._at_once(one, ends[plain], np.array(sorted(levels), float))
        for row, end in zip(np.flatnonzero(~plain), ends[~plain].tolist(), strict=True):
            futures = {one.id: one.future[end : end + spec.h]} if spec.future_names else None
            fitted = self.at(replace(panel, series=(panel.series[0].head(end),)))
            found[row] = forecast(fitted, levels, futures).iloc[:, 2:].to_numpy().T
        return found

    def _reach(self, one: Series) -> int:
        """Return how many points of a series its trained state suits: up to a first negative."""
        _, prepared = self._held.get(str(one.id), (None, None))
        if prepared is None or prepared.fallback:
            return 0
        negative = np.flatnonzero(one.y < 0)
        return int(negative[0]) if len(negative) and negative[0] >= prepared.length else len(one)

    @steady_arithmetic()
    def _at_once(self, one: Series, ends: I64, levels: Floats) -> Floats:
        client, trained = self._held[str(one.id)]
        model, whole = self._fitted.model, trained.continued(one)
        weights = self._fitted.shared if client.weights is None else client.weights
        runs = [(weights, last_run(whole, end)) for end in ends.tolist()]
        parts = predict_runs(model, runs, last=True)
        made = end_to_end(parts)
        effects = model.effects(weights, whole)
        final = made.blended(whole, effects)
        if (shares := whole.private.shares).any():
            final = final.combined(_rules(whole, effects, made), shares)
        rows = spread_out(whole, final, levels)
        if whole.limits.total is None:
            return whole.bounded(rows)
        return np.array([*map(whole.bounded, rows, ends.tolist())])


def _rules(prepared: PreparedSeries, effects: F32, made: Predictions) -> F32:
    """The rules weigh all of the series that they see, so each origin needs a pass of its own."""
    each = zip(made.origins[:, None], made.targets[:, None], strict=True)
    return np.hstack([rule_forecasts(prepared, effects, at, own, at[0] + 1) for at, own in each])
