"""What a comparison runs. This module is light enough for `--help`."""

from collections.abc import Iterable
from dataclasses import dataclass

from fedts.errors import SettingsError
from fedts.evaluation.names import MODELS, SCHEDULES

SWEPT = {"fraction": float, "epochs": int, "batch": int, "strategy": str}
Change = tuple[str, float | int | str]


@dataclass(frozen=True)
class Plan:
    """The models, how often they are trained, and the extras.

    Each change in `sweep` is one more federated run, with that one setting changed. With
    `fit_once`, the networks train before the earliest window and roll forward through the rest.
    """

    models: tuple[str, ...] = MODELS
    seeds: int = 1
    windows: int = 1
    sweep: tuple[Change, ...] = ()
    explain: bool = False
    fit_once: bool = False

    def __post_init__(self) -> None:
        for name, count in (("seeds", self.seeds), ("windows", self.windows)):
            if count < 1:
                raise SettingsError(f"--{name} must be at least 1, not {count}.")
        if self.sweep and "Federated" not in self.models:
            raise SettingsError("--sweep varies federated training. Add Federated to --models.")
        if self.explain and not set(self.models) & set(SCHEDULES):
            raise SettingsError("--explain needs a network. Add Federated to --models.")

    def flags(self) -> list[str]:
        """Return the flags of `fedts compare` that give this plan."""
        swept: dict[str, list[str]] = {}
        for name, value in self.sweep:
            swept.setdefault(name, []).append(str(value))
        return [
            *[f"--models={','.join(self.models)}"] * (self.models != MODELS),
            *[f"--seeds={self.seeds}"] * (self.seeds > 1),
            *[f"--windows={self.windows}"] * (self.windows > 1),
            *(f"--sweep={name}={','.join(values)}" for name, values in swept.items()),
            *["--explain"] * self.explain,
            *["--fit-once"] * self.fit_once,
        ]


def parse_sweep(texts: Iterable[str]) -> tuple[Change, ...]:
    """Turn texts such as "fraction=0.1,0.3" into changes, each once."""
    changes: list[Change] = []
    for text in texts:
        name, _, values = text.partition("=")
        if name not in SWEPT or not values:
            raise SettingsError(
                f"Cannot sweep {text!r}. Name one of {', '.join(SWEPT)} and its values, "
                "such as --sweep fraction=0.1,0.3,1."
            )
        try:
            changes += [(name, SWEPT[name](value.strip())) for value in values.split(",")]
        except ValueError:
            kind = "whole numbers" if SWEPT[name] is int else "numbers"
            raise SettingsError(f"Cannot sweep {text!r}: give {kind}, joined by commas.") from None
    return tuple(dict.fromkeys(changes))
