"""Find the step and the phase of ticks that may have gaps, jitter and a few strays."""

import numpy as np

from fedts.data.time.grid import DAY, HOUR, MINUTE, SECOND, WEEK, Ints

ROUND_STEPS = np.array(
    [n * 10**k for k in range(6) for n in (1, 2, 5)]
    + [250_000]
    + [n * unit for unit in (SECOND, MINUTE) for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [n * HOUR for n in (1, 2, 3, 4, 6, 8, 12)]
    + [DAY, WEEK, 2 * WEEK, 4 * WEEK]
)


def usual_phase(ticks: Ints, period: int, *, exact: bool = False) -> int:
    """Return the commonest remainder by `period`, or a round one at the centre of a scatter."""
    phases = ticks % period
    phase, share = mode(phases)
    if exact or share > 0.5:
        return phase
    middle = int(np.angle(np.exp(2j * np.pi * (phases / period)).sum()) / (2 * np.pi) * period)
    around = (phases - middle + period // 2) % period - period // 2 + middle
    centre = float(np.median(around))
    slack = min(4 * float(np.median(np.abs(around - centre))), period / 20)
    for unit in (period, DAY, HOUR, 15 * MINUTE, 5 * MINUTE, MINUTE, SECOND, 1000):
        if abs(round(centre / unit) * unit - centre) <= slack:
            return round(centre / unit) * unit % period
    return round(centre) % period


def mode(values: Ints) -> tuple[int, float]:
    """Return the commonest value, the least of them in a tie, and its share."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()]), float(counts.max() / len(values))


def all_of(gaps: Ints, step: int, share: float = 0.9) -> bool:
    """Whether nearly all gaps are whole steps."""
    return bool(np.mean(gaps % step == 0) >= share)


def common_step(gaps: Ints) -> int:
    """Return the commonest gap if most are multiples of it, else the longest step that fits all."""
    gaps = gaps[gaps > 0]
    if not len(gaps):
        return 1
    step, _ = mode(gaps)
    return step if all_of(gaps, step, 0.6) else int(np.gcd.reduce(gaps))


def jittered_step(gaps: Ints) -> int | None:
    """Return the step that inexact gaps scatter closely around, if there is one."""
    gaps = gaps[gaps > 0]
    if not len(gaps) or all_of(gaps, mode(gaps)[0]):
        return None
    for guess in np.quantile(gaps, [0.5, 0.1], method="lower"):
        close = gaps[np.abs(gaps - guess) <= guess / 4]
        centre = float(close.mean())
        step = int(ROUND_STEPS[np.abs(ROUND_STEPS - centre).argmin()])
        if abs(step - centre) > max(0.02, 0.2 / len(close)) * centre:
            unit = next(
                unit for unit in (MINUTE, SECOND, 1000, 1) if centre >= 10 * unit or unit == 1
            )
            step = round(centre / unit) * unit
        steps = np.maximum(np.rint(gaps / step), 1)
        if np.mean(np.abs(gaps - steps * step) <= step / 5) >= 0.8:
            return step
    return None
