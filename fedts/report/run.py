"""Read the files of a comparison back."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd

from fedts.data.io.write import unescape
from fedts.evaluation.bootstrap import lead_metric
from fedts.evaluation.fallbacks import count_fallbacks
from fedts.evaluation.names import DEFAULT_BASELINES, SCHEDULES
from fedts.evaluation.results import EXTRAS, TABLES
from fedts.storage.formats import reading

METRIC_NAMES = {"mase": "MASE", "smape": "sMAPE", "misclassification": "misclassification"}
_TEXTS = ("unique_id", "site", "model", "ds", "cutoff", "feature", "setting", "metric", "fallback")


@dataclass(frozen=True, eq=False)
class Run:
    """`record` is run.json, and each table the file of its name. Ids and stamps are text."""

    record: dict[str, Any]
    metrics: pd.DataFrame
    scores: pd.DataFrame
    series: pd.DataFrame
    forecasts: pd.DataFrame
    history: pd.DataFrame
    components: pd.DataFrame
    sweep: pd.DataFrame | None
    gates: pd.DataFrame | None
    shap: pd.DataFrame | None
    shap_values: pd.DataFrame | None

    @classmethod
    def read(cls, folder: Path, record: dict[str, Any]) -> Self:
        """Read the tables beside `record`."""
        tables: dict[str, Any] = {name: _table(folder / f"{name}.csv") for name in TABLES}
        for name in EXTRAS:
            path = folder / f"{name}.csv"
            tables[name] = _table(path) if path.exists() else None
        return cls(record, **tables)

    @property
    def models(self) -> list[str]:
        """Every model, in the order of the table."""
        return list(self.metrics["model"])

    @cached_property
    def metric(self) -> str:
        """The column of the score that decides."""
        return lead_metric(self.scores, discrete=bool(self.record["settings"].get("classes")))

    @cached_property
    def fallbacks(self) -> pd.DataFrame:
        """Each model's fallbacks, as `count_fallbacks` gives them."""
        return count_fallbacks(self._substitutes)

    @cached_property
    def _substitutes(self) -> pd.DataFrame:
        """The scores with their `fallback` column, which version 1 left to its remarks."""
        if self.record["version"] > 1:
            return self.scores
        used = {
            (model, str(entry["unique_id"])): _substitute_in(entry["remark"])
            for model, record in self.record["models"].items()
            for entry in record["remarks"]
        }
        rows = zip(self.scores["model"], self.scores["unique_id"], strict=True)
        methods = pd.Series([used.get(row) for row in rows], self.scores.index, dtype=object)
        return self.scores.assign(fallback=methods)

    @cached_property
    def baseline(self) -> str | None:
        """The simple baseline with the lowest deciding score."""
        return self.best_baseline(self.metric)

    def best_baseline(self, metric: str) -> str | None:
        """Return the baseline with the lowest `metric`, if any was run.

        Fallbacks can give two baselines the same forecasts. Such a tie goes to the one that
        borrowed another's method least often, so "ETS without a season" counts as ETS, not STL.
        """
        used = self._substitutes.dropna(subset="fallback")
        pairs = zip(used["model"], used["fallback"], strict=True)
        borrowed = Counter(model for model, method in pairs if method.split()[0] != model)
        simple = self.metrics[~self.metrics["model"].isin(SCHEDULES)]
        ranked = simple.assign(borrowed=[borrowed[model] for model in simple["model"]])
        return next(iter(ranked.sort_values([metric, "borrowed"])["model"]), None)

    @property
    def baselines_not_run(self) -> list[str]:
        """The default baselines that this run lacks. RW stands for Naive."""
        present = {"Naive" if model == "RW" else model for model in self.models}
        return [model for model in DEFAULT_BASELINES if model not in present]

    @property
    def leading(self) -> list[str]:
        """The schedules that were run, then the best baseline. The report is about the first."""
        return [m for m in self.models if m in SCHEDULES or m == self.baseline]

    @property
    def alone(self) -> str | None:
        """What a client could use instead of federating, if the run has both."""
        if "Federated" not in self.models:
            return None
        return "Local" if "Local" in self.models else self.baseline

    @cached_property
    def by_series(self) -> pd.DataFrame:
        """The deciding score over all seeds and windows: a row a series and a column a model."""
        means = self.scores.pivot_table(self.metric, "unique_id", "model", dropna=False)
        return means.reindex(index=self.series["unique_id"], columns=self.models)

    def scores_of(self, model: str) -> pd.DataFrame:
        """Return one model's rows of scores."""
        return self.scores[self.scores["model"] == model]


def percent_change(ours: "pd.Series[float]", theirs: "pd.Series[float]") -> "pd.Series[float]":
    """Return how much higher ours is; zero for a tie, and infinite if only theirs is zero."""
    return (100 * (ours - theirs) / theirs).mask(ours == theirs, 0.0)


def _substitute_in(remark: str) -> str | None:
    """Return the method that a remark of format version 1 names as a fallback, if it does."""
    if remark.endswith(("so the forecast is its last value", "so the forecast is that value")):
        return "Naive"
    found = re.search(r"; used (\w+)$", remark)
    return found[1] if found else None


def _table(path: Path) -> pd.DataFrame:
    texts = (*_TEXTS, "value") if path.stem == "sweep" else _TEXTS
    with reading(path):
        table = pd.read_csv(
            path, dtype=dict.fromkeys(texts, str), keep_default_na=False, na_values=[""]
        )
        for name in {"unique_id", "site", "feature"} & set(table.columns):
            column = table[name].fillna("")
            table[name] = column.map({text: unescape(text) for text in column.unique()})
    return table
