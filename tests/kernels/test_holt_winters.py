import math

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from fedts.kernels.holt_winters import forecast_errors, smooth

WINDOWS, SIZE, H, NOISE_RATIO = 6, 9, 5, 0.5
CASES = {
    "no season": (1, 1, math.inf),
    "one season": (4, 1, math.inf),
    "two seasons": (3, 12, math.inf),
    "long season alone": (1, 5, math.inf),
    "error limit": (3, 12, 0.7),
}


def textbook(z, logits, seasons, origins, long_season, limit):
    """Holt-Winters as weighted averages, each state in turn, with a list of states over time."""
    alpha, gamma, delta = torch.sigmoid(logits)
    m, zero = len(seasons), torch.zeros((), dtype=z.dtype)
    s, w = (list(seasons) if m > 1 else [zero]), [zero] * long_season
    opening = min(max(m, 4), origins[-1] + 1)
    level, rows, levels = sum(z[t] - s[t % m] for t in range(opening)) / opening, [], []
    for t in range(origins[-1] + 1):
        p, q = t % m, t % long_season
        expected = level + s[p] + w[q]
        y = expected + (z[t] - expected).clamp(-limit, limit)
        level = alpha * (y - s[p] - w[q]) + (1 - alpha) * level
        plain = gamma * (y - level - w[q]) + (1 - gamma) * s[p] if m > 1 else zero
        if m > 1:
            gain = gamma.clamp(min=1 / (t // m + 1 + NOISE_RATIO)) if t >= 2 * m else gamma
            s[p] = gain * (y - level - w[q]) + (1 - gain) * s[p]
        if long_season > 1:
            w[q] = delta * (y - level - plain) + (1 - delta) * w[q]
        if t in origins:
            span = range(t + 1 - SIZE, t + 1 + H)
            row = [z[k] - level - s[k % m] - w[k % long_season] if k >= 0 else zero for k in span]
            rows.append(torch.stack(row))
            levels.append(level)
    return torch.stack(rows), torch.stack(levels)


def drawn(runs, m):
    generator = torch.Generator().manual_seed(1)
    z, logits, seasons = (torch.randn(runs, n, generator=generator) for n in (40, 3, m))
    return z, logits, seasons * (m > 1)


@pytest.mark.parametrize(("m", "long_season", "limit"), CASES.values(), ids=CASES)
def test_values_and_gradients_match_the_textbook_loop(m, long_season, limit):
    # A full run, one with padded windows, one shorter than the opening, and an empty one.
    first, count = np.array([29, 3, 0, 0]), np.array([6, 4, 2, 0])
    fast = [t.requires_grad_() for t in drawn(4, m)]
    slow = [t.double().requires_grad_() for t in drawn(4, m)]
    inputs, targets, levels = smooth(
        fast[0],
        torch.cat(fast[1:], 1),
        np.full(4, NOISE_RATIO, np.float32),
        first,
        count,
        (4, WINDOWS),
        (SIZE, H),
        (m, long_season),
        limit,
    )
    rows = torch.cat([inputs, targets], -1).double()
    wanted, wanted_levels = torch.zeros_like(rows), torch.zeros(4, WINDOWS)
    for n in range(3):
        origins = range(first[n], first[n] + count[n])
        found = textbook(*(t[n] for t in slow), origins, long_season, limit)
        wanted[n, : count[n]], wanted_levels[n, : count[n]] = found
    assert_close(rows, wanted, atol=1e-5, rtol=1e-5)
    assert_close(levels, wanted_levels, atol=1e-5, rtol=1e-5)

    push = torch.randn(rows.shape, generator=torch.Generator().manual_seed(2)).double()
    ours = torch.autograd.grad(rows, fast, push)
    theirs = torch.autograd.grad(wanted, slow, push, materialize_grads=True)
    for one, other in zip(ours, theirs, strict=True):
        assert_close(one.double(), other, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(("m", "long_season"), [(1, 1), (4, 1), (3, 12), (1, 5)])
def test_forecast_errors_match_the_textbook_loop(m, long_season):
    z, logits, seasons = drawn(1, m)
    weight, errors = np.linspace(0, 1, 40, dtype=np.float32), np.zeros((13, H), np.float32)
    (score,) = forecast_errors(
        z[0].numpy(),
        weight,
        logits.numpy(),
        seasons[0].numpy(),
        NOISE_RATIO,
        long_season,
        3,
        errors,
    )
    origins = range(0, 39, 3)
    rows, _ = textbook(
        torch.cat([z[0], torch.zeros(H)]), logits[0], seasons[0], origins, long_season, math.inf
    )
    targets = np.array(origins)[:, None] + np.arange(1, H + 1)
    wanted = rows[:, SIZE:].numpy() * (targets < 40)
    np.testing.assert_allclose(errors, wanted, atol=1e-5)
    mass = weight.take(targets, mode="clip") * (targets < 40)
    assert score == pytest.approx(np.average(np.abs(wanted), weights=mass), rel=1e-5)


def test_a_grid_scores_each_row_as_it_would_alone():
    rng = np.random.default_rng(0)
    z, logits, seasons = (rng.normal(size=n).astype(np.float32) for n in (60, (37, 3), 4))

    def scored(rows):
        errors = np.zeros((20, H), np.float32)
        return forecast_errors(z, np.ones_like(z), rows, seasons, 2.0, 12, 3, errors), errors

    together, errors = scored(logits)
    assert together.tolist() == [scored(row[None])[0][0] for row in logits]
    assert len(set(together)) == 37
    assert (errors == scored(logits[:1])[1]).all()
