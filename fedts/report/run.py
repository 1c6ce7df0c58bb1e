"""Read the files of a comparison back."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import pandas as pd

from fedts.data.io.write import unescape
from fedts.evaluation.bootstrap import lead_metric
from fedts.evaluation.names import SCHEDULES
from fedts.evaluation.results import EXTRAS, TABLES
from fedts.storage.formats import reading

METRIC_NAMES = {"mase": "MASE", "smape": "sMAPE", "misclassification": "misclassification"}
_TEXTS = ("unique_id", "site", "model", "ds", "cutoff", "feature", "setting", "metric")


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
    def baseline(self) -> str | None:
        """The simple baseline with the lowest error."""
        simple = self.metrics[~self.metrics["model"].isin(SCHEDULES)]
        return next(iter(simple.sort_values(self.metric, kind="stable")["model"]), None)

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
