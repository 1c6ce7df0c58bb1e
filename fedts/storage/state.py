"""Private state as every format stores it: an array for each named part, with a row a series.

In memory, related parts lie side by side in one array, in whatever order suits the kernels. On disk
each has a name such as `parameters.alpha_logit`, so that the model can gain or reorder parts.
"""

import itertools

import numpy as np

from fedts.data.panel import Arrays
from fedts.models.spec import ModelSpec
from fedts.models.state import packed_layout
from fedts.storage.migrations import upgrade_state


def to_stored(state: Arrays, spec: ModelSpec) -> Arrays:
    """Split the arrays of `Client.state` into their named parts."""
    stored = dict(state)
    for key, parts in packed_layout(spec).items() if state else ():
        ends = list(itertools.accumulate(parts.values()))
        columns = np.split(stored.pop(key), ends[:-1], axis=1)
        stored |= {f"{key}.{name}": part for name, part in zip(parts, columns, strict=True)}
    return stored


def from_stored(stored: Arrays, spec: ModelSpec, version: int) -> Arrays:
    """Invert `to_stored`, for state that was written in any `version` of its format."""
    if not stored:
        return {}
    state = dict(upgrade_state(stored, spec, version))
    for key, parts in packed_layout(spec).items():
        state[key] = np.hstack([state.pop(f"{key}.{name}") for name in parts])
    return state


def with_prefix(prefix: str, arrays: Arrays) -> Arrays:
    """Return the arrays under longer names, so that several sets can share a file."""
    return {prefix + name: values for name, values in arrays.items()}


def under(prefix: str, arrays: Arrays) -> Arrays:
    """Invert `with_prefix`, leaving out the other sets."""
    return {k.removeprefix(prefix): v for k, v in arrays.items() if k.startswith(prefix)}
