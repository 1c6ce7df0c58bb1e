"""The softmax head, for a series that takes a few values (Nakip et al. 2021, section IV).

The values come from the `classes` setting and never from the data, so they reveal nothing. They
also fix one scale for all clients, on which an input stands for the same class everywhere.
"""

import math
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from fedts.data.panel import Floats, Series
from fedts.errors import DataError, SettingsError
from fedts.models.scaling import Scaling
from fedts.settings import Settings

MAX_CLASSES = 64


def class_settings(settings: Settings, future_names: tuple[str, ...]) -> Settings:
    """Return the settings with the classes sorted, and off what would add to a class."""
    classes = tuple(sorted(set(settings.classes)))
    if not 2 <= len(classes) <= MAX_CLASSES:
        raise SettingsError(
            f"Setting 'classes' must name 2 to {MAX_CLASSES} different values, not {len(classes)}."
        )
    clashes = {
        "difference": settings.difference,
        "holidays": settings.holidays,
        "holidays_col": settings.holidays_col,
        "future_cols": future_names,
    }
    for name in filter(clashes.get, clashes):
        raise SettingsError(f"{name} adds to the forecast, which classes do not allow. Drop one.")
    if np.diff(class_scaling(classes).apply(np.array(classes))).min() < 1e-5:
        raise SettingsError("Two of the classes are too close to tell apart. Number them instead.")
    return settings.replace(
        classes=classes,
        smoothing=False,
        calendar=False,
        quantiles=False,
        blend=False,
        adaptive=False,
        safety_net=False,
    )


def class_scaling(classes: tuple[float, ...]) -> Scaling:
    """Return the scale of sorted classes; its log keeps 0 and 8 apart beside 4096."""
    values = np.array(classes)
    plain = Scaling(float(np.diff(values).min()), 1.0 if values[0] >= 0 else math.inf)
    v = plain.apply(values)
    return Scaling(plain.unit, plain.offset, float(v.mean()), float(v.std()))


def check_classes(series: Iterable[Series], classes: tuple[float, ...]) -> None:
    """Refuse a value that is no class. The message may travel, so it does not give the value."""
    for one in series if classes else ():
        if count := (strays := np.flatnonzero(~np.isin(one.y, classes) & ~np.isnan(one.y))).size:
            raise DataError(
                f"Series {one.id!r} has {count:,} value{'s' * (count > 1)} outside the classes, "
                f"first at its point {strays[0] + 1:,}. Name every value in classes, or unset it."
            )


class Softmax:
    """The arithmetic on logits of shape (..., h, classes)."""

    def __init__(self, classes: tuple[float, ...]) -> None:
        self.codes = torch.from_numpy(class_scaling(classes).apply(np.array(classes))).float()

    def mean(self, logits: Tensor) -> Tensor:
        """Return the expected z."""
        return (logits.softmax(-1) * self.codes).sum(-1)

    def cross_entropy(self, logits: Tensor, z: Tensor) -> Tensor:
        """Return minus the log of the chance given to the class of each z."""
        edges = (self.codes[1:] + self.codes[:-1]) / 2
        labels = torch.bucketize(z.detach().contiguous(), edges)
        return -logits.log_softmax(-1).gather(-1, labels[..., None])[..., 0]


def class_rows(chances: Floats, classes: tuple[float, ...], levels: Floats) -> Floats:
    """Return rows of the likeliest class, the lower bounds and the upper bounds.

    Bounds are quantiles of `chances` (h, classes), widened where need be to hold that class.
    """
    likeliest, tails = chances.argmax(1), (0.5 - levels / 200)[:, None, None]
    below = np.cumsum(chances, 1)[:, :-1]
    low = np.minimum((below <= tails).sum(-1), likeliest)
    high = np.maximum((below < 1 - tails).sum(-1), likeliest)
    rows: Floats = np.array(classes)[np.vstack([likeliest, low[::-1], high])]
    return rows
