"""A network's flat weights as stored: an array for each name."""

import numpy as np

from fedts.data.panel import Arrays
from fedts.kernels.compiled import F32
from fedts.models.hybrid import Hybrid


def named_weights(model: Hybrid, flat: F32) -> Arrays:
    """Return flat weights by name. Several networks, a row each, keep that leading axis."""
    parts = model.split(np.atleast_2d(flat))
    return {name: parts[name].reshape(*flat.shape[:-1], *at) for name, at in model.shapes.items()}


def flat_weights(model: Hybrid, arrays: Arrays, *leading: int) -> F32:
    """Invert `named_weights`. An array of the wrong shape is a ValueError."""
    for name, shape in model.shapes.items():
        if arrays[name].shape != (*leading, *shape):
            raise ValueError(f"{name} has the shape {arrays[name].shape}")
    parts = [arrays[name].reshape(*leading, -1) for name in model.shapes]
    return np.concatenate(parts, -1, dtype=np.float32)
