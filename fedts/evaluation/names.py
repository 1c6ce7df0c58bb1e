"""The names of the models and scores of a comparison. This module is light enough for `--help`."""

from collections.abc import Iterable

from fedts.errors import SettingsError

SCHEDULES = ("Federated", "Centralized", "Local")
DEFAULT_BASELINES = ("Naive", "SeasonalNaive", "STL", "ETS", "Theta")
MODELS = (*SCHEDULES, *DEFAULT_BASELINES)
ON_REQUEST = ("RW", "ARIMA", "SARIMA")
# The title and number format of each score that a table shows.
SCORES = {
    "smape": ("sMAPE", ".2f"),
    "mase": ("MASE", ".3f"),
    "half_smape": ("Half sMAPE", ".2f"),
    "misclassification": ("Misclassified", ".1%"),
    "wql": ("Quantile loss", ".4f"),
    "coverage_80": ("80% covers", ".1f"),
    "coverage_95": ("95% covers", ".1f"),
    "seconds": ("Seconds", ",.1f"),
}


def pick_models(names: Iterable[str]) -> tuple[str, ...]:
    """Return the named models in their usual order; names may be joined by commas."""
    choices = (*MODELS, *ON_REQUEST)
    known = {model.casefold(): model for model in choices}
    picked = set()
    for name in ",".join(names).split(","):
        if (model := known.get(name.strip().casefold())) is None:
            raise SettingsError(f"There is no model {name!r}; choose from {', '.join(choices)}.")
        picked.add(model)
    return tuple(model for model in choices if model in picked)
