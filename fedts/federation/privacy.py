"""Client-level differential privacy at a trusted coordinator (McMahan et al. 2018).

Samples follow from the run's seed, so they are public and amplify nothing. A client is exposed to
one Gaussian mechanism for each round that samples it, whether or not it replies, and k of those
with noise z compose to exactly one with noise z / sqrt(k) (Dong et al. 2022).
"""

import math
import os
from collections import Counter
from collections.abc import Iterable

import numpy as np
from scipy.special import ndtri

from fedts.data.panel import Floats
from fedts.errors import SettingsError
from fedts.kernels.compiled import F32
from fedts.settings import Settings
from fedts.training.update import Update


class Privacy:
    """Clips updates and adds noise, so that `limit` rounds cost a client exactly `epsilon`.

    `turns` counts, by client name, the rounds that have sampled it so far.
    """

    def __init__(self, settings: Settings, limit: int, turns: dict[str, int] | None = None) -> None:
        try:
            import dp_accounting
        except ImportError as error:
            raise SettingsError(
                "Setting 'epsilon' needs dp-accounting. Install it: pip install dp-accounting"
            ) from error
        self.settings, self.limit, self.turns = settings, limit, Counter(turns)
        self._epsilon_of = dp_accounting.get_epsilon_gaussian
        once = float(dp_accounting.get_sigma_gaussian(settings.epsilon, settings.delta))
        # The margin keeps the solver's rounding on the safe side.
        self.multiplier = once * math.sqrt(limit) * (1 + 1e-9)

    def allows(self, name: str) -> bool:
        """Say whether a client has budget left. It runs out only if the members change."""
        return self.turns[name] < self.limit

    def combine(self, updates: Iterable[Update], sent: F32, sampled: list[str]) -> F32:
        """Return `sent` plus the noisy mean of the clipped changes.

        The divisor is the size of the sample, so a missing reply counts as no change, and neither
        drop-outs nor example counts can raise a client's influence.
        """
        bound, total = self.settings.update_norm, np.zeros(len(sent))
        for update in updates:
            change = update.weights.astype(np.float64) - sent
            total += change * (bound / max(math.sqrt(np.square(change).sum()), bound))
        total += self.multiplier * bound * _secret_normal(len(sent))
        self.turns.update(sampled)
        return (sent + total / len(sampled)).astype(np.float32)

    @property
    def spent(self) -> float:
        """The epsilon so far of the client that was sampled most."""
        noise = self.multiplier / math.sqrt(max(self.turns.values()))
        return float(self._epsilon_of(noise, self.settings.delta))


def _secret_normal(size: int) -> Floats:
    """Draw from the operating system's generator, which no seed or checkpoint reveals."""
    bits = np.frombuffer(os.urandom(8 * size), np.uint64) >> np.uint64(12)
    normal: Floats = ndtri((bits + 0.5) / 2.0**52)
    return normal
