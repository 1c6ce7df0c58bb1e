"""Tiny synthetic data, and the models that tests run on it."""

import numpy as np
import pandas as pd

from fedts.data.panel import Panel, Series
from fedts.data.time.timeline import Timeline
from fedts.models.client import Client
from fedts.models.hybrid import Hybrid
from fedts.models.spec import DataSummary, resolve
from fedts.settings import Settings

TINY = {
    "h": 4,
    "season_length": 7,
    "long_season": 1,
    "input_size": 14,
    "width": 6,
    "batch": 16,
    "epochs": 1,
    "max_batches": 32,
    "rounds": 3,
    "fraction": 1.0,
    "workers": 1,
    "max_epochs": 2,
    "rate": 0.003,
    "private_rate": 0.003,
    "refit": 0.5,
    "full_windows": False,
}


def settings(**changes):
    return Settings(**TINY | changes)


def weekly(length, seed=0):
    """Positive values with a season of 7 and a little noise."""
    rng = np.random.default_rng(seed)
    wave = np.sin(2 * np.pi * np.arange(length) / 7 + seed)
    return (10 + seed) * (1 + 0.3 * wave + 0.03 * rng.normal(size=length))


def series(name, y, site=None, future=None):
    y, none = np.array(y, float), np.empty((len(y), 0))
    start = pd.Timestamp("2022-01-03")
    return Series(name, site or name, start, y, none, none if future is None else future)


def panel(*held, future_names=()):
    return Panel(tuple(sorted(held, key=lambda s: s.id)), Timeline("D"), future_names=future_names)


def weekly_panel(*lengths):
    return panel(*(series(f"s{k}", weekly(length, k)) for k, length in enumerate(lengths)))


def model_for(data, **changes):
    return Hybrid(resolve(settings(**changes), DataSummary.of(data)))


def clients_of(data, model):
    return [Client.of(name, held, model.spec) for name, held in data.sites().items()]


def busy_weights(model, seed=0):
    """Weights with no zero layer, so that every gradient is alive."""
    noise = np.random.default_rng(seed).normal(0, 0.05, model.size)
    return (model.initial() + noise).astype(np.float32)


def assert_same_state(one, other):
    assert one.keys() == other.keys()
    for key in one:
        np.testing.assert_array_equal(one[key], other[key], err_msg=key)
