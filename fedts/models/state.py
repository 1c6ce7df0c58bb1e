"""What a client learns about each of its series, and the names under which that is stored."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Self

import numpy as np

from fedts.data.panel import Arrays, Floats
from fedts.kernels.compiled import F32
from fedts.models.scaling import Scaling
from fedts.models.spec import ModelSpec

BLEND_TERMS = 11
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
    return {
        "scaling": {part.name: 1 for part in fields(Scaling)},
        "parameters": parameter_layout(spec),
        "moments": parameter_layout(spec),
        "progress": {"epochs": 1, "saw_held_back": 1, "held_back_error": 1},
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
        )

    def copy(self) -> Self:
        """Return a state that later training leaves as it is."""
        return replace(self, parameters=self.parameters.copy(), moments=self.moments.copy())
