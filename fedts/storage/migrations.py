"""Bring what an earlier release stored up to the current version of its format.

A step takes one version to the next, and spells out the old layout itself, so that later changes
to the model cannot alter it. A new part of the model gets the value under which it does nothing.
To change a format, raise `VERSION`, add a step, and add a folder to tests/fixtures.
"""

import numpy as np

from fedts.data.panel import Arrays
from fedts.models.spec import ModelSpec
from fedts.storage.formats import Document

VERSION = 2
"""Of private state, wherever it is stored, and of a checkpoint, a site's state and weights."""


def upgrade_state(stored: Arrays, spec: ModelSpec, version: int) -> Arrays:
    """Return private state, a row a series, as the current version names it."""
    for step in _STATE_STEPS[version - 1 :]:
        stored = step(stored, spec)
    return stored


def as_many_clients(document: Document, arrays: Arrays) -> tuple[Document, Arrays]:
    """Return a client file of version 1 or 2, which held one client, as one of version 3."""
    name, own = document["name"], {k: v[None] for k, v in arrays.items() if k[:8] == "weights."}
    return {
        "state_version": document["version"],
        "series": [one | {"client": name} for one in document["series"]],
        "with_weights": [name] if own else [],
    }, arrays | own


def _name_parts(old: Arrays, spec: ModelSpec) -> Arrays:
    """Version 1 kept the parts of four arrays by position."""
    trained = "alpha_logit", "gamma_logit", "delta_logit", "first_seasons", "own_effects"
    cuts = [1, 2, 3, 3 + spec.season_length]
    packed = {
        "scaling": (("unit", "offset", "centre", "spread", "noise_ratio"), [1, 2, 3, 4]),
        "progress": (("epochs", "saw_held_back", "held_back_error"), [1, 2]),
        "parameters": (trained, cuts),
        "moments": (trained, cuts),
    }
    new = {key: values for key, values in old.items() if key not in packed}
    for key, (names, places) in packed.items():
        parts = np.split(old[key], places, axis=1)
        new |= {f"{key}.{name}": part for name, part in zip(names, parts, strict=True)}
    return new


def _to_version_2(old: Arrays, spec: ModelSpec) -> Arrays:
    """Version 1 had no safety net, no scores and two terms fewer in the blend. All are zero."""
    rules = (
        "last_value",
        "last_season",
        "seasonal_median",
        "smoothing",
        "theta",
        "damped_trend",
        "drift",
    )
    added = [f"{key}.{rule}" for key in ("shares", "scores") for rule in rules]
    zeros = np.zeros((len(old["parameters"]), 1))
    blend = {"blend": np.pad(old["blend"], ((0, 0), (0, 2)))}
    return _name_parts(old, spec) | blend | dict.fromkeys([*added, "scores.forecast"], zeros)


_STATE_STEPS = (_to_version_2,)
