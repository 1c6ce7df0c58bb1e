"""How a round's replies become the next shared weights: the choices of the `strategy` setting.

Flower's strategies of the same names hold every reply at once, and keep state that cannot be
saved. The tests hold these rules to their results.
"""

from collections.abc import Iterable

import numpy as np

from fedts.data.panel import Arrays
from fedts.errors import SettingsError
from fedts.kernels.compiled import F32
from fedts.settings import Settings
from fedts.training.update import Update


class Rule:
    """FedAvg (McMahan et al. 2017), with server momentum (Hsu et al. 2019).

    For a rule of your own, override `combine` or `step` and call `register_strategy`. Whatever
    must last between rounds goes in `state`, which checkpoints hold.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.state: Arrays = {}

    def combine(self, updates: Iterable[Update]) -> F32:
        """Return the mean of the flat weights, by example count. Updates are finite, unordered."""
        total, examples = np.zeros(1), 0
        # Sums in float64 do not show the order of arrival once they are rounded to float32.
        for update in updates:
            share = update.weights * np.float64(update.examples)
            total = np.add(share, total, out=share)
            examples += update.examples
        return (total / examples).astype(np.float32)

    def step(self, sent: F32, combined: F32, number: int) -> F32:
        """Return the next shared weights, from those `sent` in round `number` and `combined`."""
        velocity = self.state.get("velocity", np.float32(0))
        weights: F32 = combined + np.float32(self.settings.momentum) * velocity
        self.state["velocity"] = weights - sent
        return weights


class FedAdam(Rule):
    """Adam on the mean change (Reddi et al. 2021), with Flower's constants and bias correction."""

    def step(self, sent: F32, combined: F32, number: int) -> F32:
        """Move each weight by about `server_rate` at most."""
        change = combined.astype(np.float64) - sent
        first = 0.9 * self.state.get("first", 0.0) + 0.1 * change
        second = 0.99 * self.state.get("second", 0.0) + 0.01 * change**2
        self.state = {"first": first, "second": second}
        correction = (1 - 0.99 ** (number + 1)) ** 0.5 / (1 - 0.9 ** (number + 1))
        move = self.settings.server_rate * correction * first / (np.sqrt(second) + 1e-3)
        weights: F32 = (sent + move).astype(np.float32)
        return weights


class TrimmedMean(Rule):
    """Each weight's mean without its extremes (Yin et al. 2018). Example counts play no part."""

    def cut(self, count: int) -> int:
        """Return how many of `count` values to drop at each end."""
        return max(int(self.settings.trim * count + 1e-9), 1)

    def combine(self, updates: Iterable[Update]) -> F32:
        """Return each weight's trimmed mean, which keeps at least the middle value or two."""
        values = np.stack([update.weights for update in updates], axis=1)
        values.sort()
        count = values.shape[1]
        cut = min(self.cut(count), (count - 1) // 2)
        mean: F32 = values[:, cut : count - cut].mean(1, np.float64).astype(np.float32)
        return mean


class Median(TrimmedMean):
    """Each weight's median (Yin et al. 2018)."""

    def cut(self, count: int) -> int:
        """Ask to drop every value, so that `combine` keeps only the middle."""
        return count


RULES: dict[str, type[Rule]] = {
    "fedavg": Rule,
    "fedadam": FedAdam,
    "median": Median,
    "trimmed-mean": TrimmedMean,
}
_BUILT_IN = tuple(RULES)


def register_strategy(name: str, rule: type[Rule]) -> None:
    """Make `strategy=name` mean a subclass of `Rule`, in this process."""
    if name in _BUILT_IN:
        raise SettingsError(f"There is already a strategy {name!r}. Choose another name.")
    if not (isinstance(rule, type) and issubclass(rule, Rule)):
        raise SettingsError(f"Strategy {name!r} must be a subclass of fedts.Rule, not {rule!r}.")
    RULES[name] = rule


def needs_single_updates(settings: Settings) -> bool:
    """Return whether the strategy takes more from the updates than their mean, or is unknown."""
    kind = RULES.get(settings.strategy)
    return kind is None or kind.combine is not Rule.combine


def rule_for(settings: Settings) -> Rule:
    """Return the rule that the settings name."""
    if settings.strategy not in RULES:
        raise SettingsError(
            f"Setting 'strategy' must be one of {', '.join(RULES)}, not {settings.strategy!r}."
        )
    kind = RULES[settings.strategy]
    if settings.secure_aggregation and needs_single_updates(settings):
        raise SettingsError(
            f"Strategy {settings.strategy!r} needs each client's own update, which "
            "secure_aggregation hides. Use fedavg or fedadam, or set secure_aggregation to false."
        )
    if settings.epsilon is not None and needs_single_updates(settings):
        raise SettingsError(
            f"Strategy {settings.strategy!r} cannot be used with epsilon, whose noise is measured "
            "for a mean. Use fedavg or fedadam, or leave epsilon unset."
        )
    return kind(settings)
