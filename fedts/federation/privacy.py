"""Client-level differential privacy (McMahan et al. 2018): clipping, noise and their account.

Without masking, a trusted coordinator clips each change and adds Gaussian noise to their sum. With
it, each site clips its own change and adds a share of discrete Gaussian noise, so the guarantee
holds against the coordinator too (Kairouz, Liu and Steinke 2021).

Samples follow from the run's seed, so they are public and amplify nothing. A client is exposed to
one mechanism for each round that samples it, whether or not it replies. k Gaussian ones with noise
z compose to exactly one with noise z / sqrt(k) (Dong et al. 2022). A discrete one is accounted for
in zero-concentrated terms, where it costs rho = 1 / (2 z^2) and costs add up.
"""

import functools
import math
import os
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from fedts.data.panel import Floats
from fedts.errors import SettingsError
from fedts.kernels.compiled import F32, I64
from fedts.models.hybrid import Hybrid
from fedts.training.update import Update

_MARGIN = 1 + 1e-9  # keeps a solver's rounding on the safe side
_LEAST_DEVIATION = 16  # above it, a sum of discrete Gaussians is one, to within rounding
_AGREEMENT = 0.5  # the norm of the clients' mean change, as a guess, in norms of one client's


class Privacy:
    """The coordinator's account, set so that `limit` rounds cost a client exactly `epsilon`.

    `turns` counts, by client name, the rounds that have sampled it so far. `multiplier` is the
    deviation of the noise in a round's sum, in units of the clipping norm.
    """

    def __init__(self, model: Hybrid, limit: int, turns: dict[str, int] | None = None) -> None:
        self.model, self.limit, self.turns = model, limit, Counter(turns)
        settings = self.settings = model.spec.settings
        if settings.secure_aggregation:
            once = 1 / math.sqrt(2 * rho_for(settings.epsilon, settings.delta))
        else:
            once = float(_accounting().get_sigma_gaussian(settings.epsilon, settings.delta))
        self.multiplier = once * math.sqrt(limit) * _MARGIN

    def allows(self, name: str) -> bool:
        """Say whether a client has budget left. It runs out only if the members change."""
        return self.turns[name] < self.limit

    def combine(
        self, updates: Iterable[Update], sent: F32, sampled: list[str], lr_scale: float = 1.0
    ) -> F32:
        """Clip, sum and add noise at the coordinator; return `sent` plus the mean change.

        The divisor is the size of the sample, so a missing reply counts as no change, and neither
        drop-outs nor example counts can raise a client's influence.
        """
        bound, places = clipping_norm(self.model, lr_scale), self.model.shared_places
        total = self.multiplier * bound * ndtri(_secret_uniform(len(places)))
        for update in updates:
            total += clipped(update.weights[places].astype(np.float64) - sent[places], bound)
        self.turns.update(sampled)
        return self.moved(sent, total, len(sampled))

    def moved(self, sent: F32, total: Floats, count: int) -> F32:
        """Return `sent` plus the mean of `count` noisy changes, as far as that can be believed."""
        places, trust = self.model.shared_places, 1.0
        if self.model.spec.share_limit is not None:
            noise = self.multiplier**2 / self.limit * len(places) / count**2
            trust = _AGREEMENT**2 / (_AGREEMENT**2 + noise)
        weights = sent.astype(np.float64)
        weights[places] += trust * total / count
        return weights.astype(np.float32)

    @property
    def spent(self) -> float:
        """The epsilon so far of the client that was sampled most."""
        noise = self.multiplier / math.sqrt(max(self.turns.values()))
        if self.settings.secure_aggregation:
            return epsilon_for(1 / (2 * noise**2), self.settings.delta)
        return float(_accounting().get_epsilon_gaussian(noise, self.settings.delta))


def clipping_norm(model: Hybrid, lr_scale: float) -> float:
    """Return a round's largest change. It falls with the learning rate, and so does the noise."""
    spec = model.spec
    return spec.update_norm * (1.0 if spec.share_limit is None else lr_scale)


def clipped(change: Floats, bound: float) -> Floats:
    """Return the change, shortened if need be to a norm of `bound`."""
    return change * (bound / max(math.sqrt(np.square(change).sum()), bound, 1e-300))


def epsilon_for(rho: float, delta: float) -> float:
    """Return the epsilon that a zero-concentrated cost of `rho` amounts to."""
    accounting = _accounting()
    accountant = accounting.rdp.RdpAccountant().compose(accounting.ZCDpEvent(rho))
    return float(accountant.get_epsilon(delta))


@functools.lru_cache(maxsize=8)
def rho_for(epsilon: float, delta: float) -> float:
    """Invert `epsilon_for`."""
    found = brentq(lambda power: epsilon_for(math.exp(power), delta) - epsilon, -40, 8, xtol=1e-12)
    return math.exp(found) / _MARGIN


def discrete_gaussian(deviation: float, size: int) -> I64:
    """Draw secret integers, by rejection from a two-sided geometric law (Canonne et al. 2020)."""
    deviation, found = max(deviation, _LEAST_DEVIATION), np.zeros(0, np.int64)
    scale = math.floor(deviation) + 1
    while len(found) < size:
        first, second, luck = _secret_uniform(6 * size).reshape(3, -1)
        drawn = np.floor(-scale * np.log(first)) - np.floor(-scale * np.log(second))
        kept = luck < np.exp(-np.square(np.abs(drawn) / deviation - deviation / scale) / 2)
        found = np.append(found, drawn[kept].astype(np.int64))
    return found[:size]


def _secret_uniform(size: int) -> Floats:
    """Draw from the operating system's generator, which no seed or checkpoint reveals."""
    bits = np.frombuffer(os.urandom(8 * size), np.uint64) >> np.uint64(12)
    return (bits.astype(np.float64) + 0.5) / 2.0**52


def _accounting() -> Any:
    try:
        import dp_accounting
    except ImportError as error:
        raise SettingsError(
            "Setting 'epsilon' needs dp-accounting. Install it: pip install dp-accounting"
        ) from error
    return dp_accounting
