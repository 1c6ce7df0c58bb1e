"""Say how a model's error compares with that of the best simple rule."""

import math

import numpy as np

from fedts.inference.fitted import Fitted
from fedts.kernels.simple_rules import RULES

_WARNING = (
    "Warning: this model is worse than that rule on the newest points. "
    "Check with `fedts compare` before you rely on it."
)


def verdict(fitted: Fitted) -> list[str]:
    """Return a sentence on the errors on held-back points, and a warning if a rule did better.

    The best rule is the one of least error over all series. Each series counts in its own units,
    in which smoothing errs by about 1.
    """
    held = [prepared for _, prepared in fitted.jobs() if prepared.private.scores.any()]
    if fitted.spec.settings.classes or not held:
        return []
    error, *rules = np.sum([prepared.private.scores for prepared in held], 0)
    best, points = int(np.argmin(rules)), sum(prepared.held_back for prepared in held)
    if not rules[best] > 1e-6 * len(held):
        return [f"On the validation points, the simple rule '{RULES[best]}' makes no error."]
    ratio = round(float(error / rules[best]), 2)
    said = f"The validation error is {ratio:.2f} times that of the best simple rule, {RULES[best]}."
    if ratio > 1 + 1 / math.sqrt(points):
        return [said, _WARNING]
    return [said + f" That is worse, but within chance on {points:,} points." * (ratio > 1)]
