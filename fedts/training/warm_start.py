"""Start a run from an earlier model's weights."""

from dataclasses import replace
from typing import Any

from fedts.errors import SettingsError
from fedts.inference.fitted import Fitted
from fedts.models.spec import ModelSpec

# What gives the weights their meaning: settings, which must agree, and choices, which are adopted.
_SETTINGS = (
    *("h", "backbone", "width", "depth", "skip", "gate", "classes", "quantiles", "smoothing"),
    *("difference", "block", "holidays"),
)
_UNLESS_SET = ("season_length", "long_season", "input_size", "covariate_lags")
_CHOICES = ("calendar_names", "holiday_book", "word_names", "adaptive", "yearly_pattern")
_COVARIATES = ("past_names", "future_names", "static_names")


def warm_started(spec: ModelSpec, earlier: Fitted) -> ModelSpec:
    """Return a run's spec with the architecture and the shared weights of an `earlier` model."""
    earlier.check_shared()
    old, given = earlier.spec, spec.settings
    wanted = {name: getattr(old.settings, name) for name in _SETTINGS}
    wanted |= {name: getattr(old, name) for name in _UNLESS_SET if getattr(given, name)}
    if unlike := [f"{k}={v!r}" for k, v in wanted.items() if getattr(given, k) != v]:
        raise SettingsError(
            f"The model to start from has {', '.join(unlike)}. Use the same, or drop init."
        )
    if old.timeline.grid.mean != spec.timeline.grid.mean:
        raise SettingsError(
            f"The model to start from is for data that is {old.timeline.describe()}, and this "
            f"data is {spec.timeline.describe()}. Drop init."
        )
    for name in _COVARIATES:
        if (theirs := getattr(old, name)) != (ours := getattr(spec, name)):
            raise SettingsError(
                f"The model to start from has the {name.removesuffix('_names')} covariates "
                f"{list(theirs)}, not {list(ours)}. Use the same, or drop init."
            )
    adopted = {name: getattr(old, name) for name in (*_UNLESS_SET, *_CHOICES)}
    return replace(spec, **adopted, start=earlier.shared)


def inherited(spec: ModelSpec) -> dict[str, Any]:
    """Return the settings that a run needs in order to start from a model of this spec."""
    own = spec.settings.changed() | {"h": spec.h}
    inputs = "block_features", "keep", "select", "past_cols", "future_cols", "static_cols"
    return {name: own[name] for name in (*_SETTINGS, *inputs, "blend") if name in own}
