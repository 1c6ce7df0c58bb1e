import json

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal
from torch.testing import assert_close

from fedts.models.prepared import PreparedSeries
from fedts.models.spec import ModelSpec
from fedts.models.windows import WindowRun, stack, training_runs, validation_run
from tests import tiny


def one_series(y, **changes):
    data = tiny.panel(tiny.series("a", y))
    model = tiny.model_for(data, **changes)
    return model, PreparedSeries(data.series[0], model.spec)


def test_the_mask_marks_exactly_the_observed_targets_in_reach():
    y = tiny.weekly(60)
    y[[20, 21, 40, 57]] = np.nan
    model, prepared = one_series(y)
    for run in [*training_runs(prepared, held_back=True), validation_run(prepared)]:
        wanted = np.zeros((16, 4))
        for b, k in np.ndindex(run.size, 4):
            t = run.first + b + 1 + k
            wanted[b, k] = run.since <= t < run.end and np.isfinite(y[t])
        assert_array_equal(stack([[run]], model.spec).mask[0], wanted)


def test_a_filled_gap_does_not_count_in_the_loss():
    y = tiny.weekly(60)
    y[[48, 49]] = np.nan
    model, prepared = one_series(y)
    weights = model.unpack(tiny.busy_weights(model)[None])

    def loss():  # points 46 to 49 are targets and never inputs
        batch = stack([[WindowRun(prepared, 30, 16, 60)]], model.spec)
        return [part.item() for part in model.loss(model(weights, batch), batch)]

    before = loss()
    prepared.z[[48, 49]] += 100
    assert loss() == before
    prepared.z[47] += 100
    assert loss()[1] > before[1]


def test_the_loss_is_the_absolute_error_and_its_spreads_follow_the_pinball_loss():
    model, prepared = one_series(tiny.weekly(60), quantiles=True)
    batch = stack([[WindowRun(prepared, 47, 12, 60)]], model.spec)
    out = model(model.unpack(tiny.busy_weights(model)[None]), batch)
    spreads = [side.detach().requires_grad_() for side in out.network.spreads]
    objective, absolute = model.loss(
        out._replace(network=out.network._replace(spreads=spreads)), batch
    )
    seen, error = torch.from_numpy(batch.mask[None] > 0), out.targets - out.network.median
    assert_close(absolute[0], error[seen].abs().mean())
    misses = ((0.1, error + spreads[0]), (0.9, error - spreads[1]))
    pinball = sum(torch.maximum(q * e, (q - 1) * e)[seen].mean() for q, e in misses)
    assert_close(*(torch.autograd.grad(value, spreads) for value in (objective, pinball)))


def test_gaps_are_filled_linearly_without_a_season():
    _, prepared = one_series([-1, 2, np.nan, np.nan, 8, 3, 5, 1], season_length=1)
    assert_allclose(
        prepared.private.scaling.invert(prepared.z), [-1, 2, 4, 6, 8, 3, 5, 1], atol=1e-4
    )


@pytest.mark.parametrize("held_back", [True, False])
def test_an_epoch_takes_each_full_window_once(held_back):
    _, prepared = one_series(tiny.weekly(70), full_windows=True)
    runs = training_runs(prepared, held_back=held_back)
    origins = sorted(t for run in runs for t in range(run.first, run.first + run.size))
    assert origins == list(range(13, 70 - 4 - prepared.held_back * held_back))


def test_negatives_that_come_after_a_log_scale_was_chosen_are_handled():
    model, prepared = one_series(tiny.weekly(60), log_offset=0.05)
    y = np.append(prepared.series.y, [-30, -25])
    later = tiny.series("a", y)
    taken_up = PreparedSeries(later, model.spec, prepared.private)
    assert_allclose(taken_up.private.scaling.invert(taken_up.z), y, atol=1e-3)


def test_a_spec_survives_json():
    spec = tiny.model_for(tiny.weekly_panel(400), holidays="GB", past_cols=["x"]).spec
    assert ModelSpec.from_dict(json.loads(json.dumps(spec.to_dict()))) == spec
