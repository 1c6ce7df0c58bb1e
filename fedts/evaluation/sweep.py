"""How C, E, B and the strategy trade accuracy against traffic, which Li (2019) leaves open."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fedts.data.panel import Panel
from fedts.evaluation.bootstrap import lead_metric, paired_gap
from fedts.evaluation.comparison import Comparison, Watch, compare, unwatched
from fedts.evaluation.plan import Plan
from fedts.federation.rules import rule_for
from fedts.settings import Settings

_MODEL = "Federated"


def check_sweep(settings: Settings, plan: Plan) -> None:
    """Refuse a bad value before any training."""
    for name, value in plan.sweep:
        rule_for(settings.replace(**{name: value}))


def sweep(
    panel: Panel, settings: Settings, base: Comparison, watch: Watch = unwatched
) -> pd.DataFrame:
    """Return a row for each change in the plan, and for the base run's value of each setting.

    `difference`, `low` and `high` set a row's `metric` against the base run's.
    """
    in_force = settings.to_dict() | {"fraction": base.spec.fraction}
    plan = replace(base.plan, models=(_MODEL,), sweep=(), explain=False)
    rows = []
    for name in dict.fromkeys(name for name, _ in base.plan.sweep):
        for value in sorted({in_force[name], *(v for n, v in base.plan.sweep if n == name)}):
            result = base
            if value != in_force[name]:
                changed = settings.replace(**{name: value})
                result = compare(panel, changed, plan, _labelled(watch, f"{name} {value}"))
            row = {"setting": name, "value": str(value), "base": result is base}
            rows.append(row | _figures(result, base))
    return pd.DataFrame(rows)


def _labelled(watch: Watch, label: str) -> Watch:
    return lambda model, detail: watch(model, f", {label}{detail}")


def _figures(result: Comparison, base: Comparison) -> dict[str, Any]:
    outcome = result.outcomes[_MODEL]
    metric = lead_metric(base.scores, discrete=bool(base.spec.settings.classes))
    ours, theirs = (c.scores[c.scores["model"] == _MODEL] for c in (result, base))
    gap = None if result is base else paired_gap(ours, theirs, metric)
    scores = result.metrics.set_index("model").to_dict("index")[_MODEL]
    return {
        **{key: scores[key] for key in ("smape", "mase", metric, "wql", "seconds")},
        "bytes_a_client": sum(outcome.traffic.values()) / len(result.held.train.sites()),
        "metric": metric,
        **{key: getattr(gap, key) if gap else np.nan for key in ("difference", "low", "high")},
    }
