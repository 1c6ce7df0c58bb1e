"""The names of the models that can be compared. This module is light enough for `--help`."""

from collections.abc import Iterable

from fedts.errors import SettingsError

SCHEDULES = ("Federated", "Centralized", "Local")
MODELS = (*SCHEDULES, "Naive", "SeasonalNaive", "STL", "ETS")
ON_REQUEST = ("RW", "ARIMA", "SARIMA")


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
