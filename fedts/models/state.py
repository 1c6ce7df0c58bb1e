"""What a client learns about each of its series, and the names under which that is stored."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from fedts.data.panel import Arrays, Floats
from fedts.kernels.compiled import F32
from fedts.kernels.simple_rules import RULES
from fedts.models.scaling import Scaling
from fedts.models.spec import ModelSpec

_NO_SEASON_LOGIT = -11.0
BLEND_TERMS = 13
CALIBRATION_SIZE = 23


def parameter_layout(spec: ModelSpec) -> dict[str, int]:
    """Return the name and size of each private parameter, in the order that the kernels expect."""
    logits = {"alpha_logit": 1, "gamma_logit": 1, "delta_logit": 1}
    return logits | {"first_seasons": spec.season_length, "own_effects": spec.own_effects}


def parameter_count(spec: ModelSpec) -> int:
    """Return the length of a series' vector of private parameters."""
    return sum(parameter_layout(spec).values())


def packed_layout(spec: ModelSpec) -> dict[str, dict[str, int]]:
    """Return the parts of each array of `LocalState.to_arrays` that holds several things."""
    rules = {rule.lower().replace(" ", "_"): 1 for rule in RULES}
    return {
        "scaling": {part.name: 1 for part in fields(Scaling)},
        "parameters": parameter_layout(spec),
        "moments": parameter_layout(spec),
        "progress": {"epochs": 1, "saw_held_back": 1, "held_back_error": 1},
        "shares": rules,
        "scores": {"forecast": 1} | rules,
    }


@dataclass
class LocalState:
    """All that is learned about one series. None of it ever leaves the client."""

    scaling: Scaling
    covariate_scaling: Floats  # (2, past + future): mean and standard deviation
    parameters: F32  # those that gradient steps train; see `parameter_layout`
    moments: F32  # RMSprop's running squares for `parameters`
    epochs: int = 0  # passes that training has made over the series
    saw_held_back: bool = False  # whether one of those included the validation points
    held_back_error: float = math.nan  # the last error on those points before that, in spreads
    calibration: Floats = field(default_factory=lambda: np.full(CALIBRATION_SIZE, np.nan))
    blend: Floats = field(default_factory=lambda: np.zeros(BLEND_TERMS))
    shares: Floats = field(default_factory=lambda: np.zeros(len(RULES)))  # in the safety net
    # Errors on the held-back points, in units of z: the forecast's, and then each simple rule's.
    scores: Floats = field(default_factory=lambda: np.zeros(1 + len(RULES)))

    @property
    def seasonal(self) -> bool:
        """Whether the series kept its seasons. One that did not has a gamma of all but zero."""
        return bool(self.parameters[1] > _NO_SEASON_LOGIT)

    def to_arrays(self) -> Arrays:
        """Return the state as a few arrays, which workers can exchange quickly."""
        progress = [self.epochs, self.saw_held_back, self.held_back_error]
        return {
            "scaling": np.array(list(vars(self.scaling).values())),
            "covariate_scaling": self.covariate_scaling,
            "parameters": self.parameters,
            "moments": self.moments,
            "progress": np.array(progress, np.float64),
            "calibration": self.calibration,
            "blend": self.blend,
            "shares": self.shares,
            "scores": self.scores,
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        """Invert `to_arrays`."""
        epochs, saw_held_back, held_back_error = arrays["progress"].tolist()
        return cls(
            Scaling(*arrays["scaling"].tolist()),
            arrays["covariate_scaling"],
            arrays["parameters"].copy(),
            arrays["moments"].copy(),
            int(epochs),
            bool(saw_held_back),
            held_back_error,
            arrays["calibration"],
            arrays["blend"],
            arrays["shares"],
            arrays["scores"],
        )

    def copy(self) -> Self:
        """Return a state that later training leaves as it is."""
        return replace(self, parameters=self.parameters.copy(), moments=self.moments.copy())
