import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose, assert_array_equal

from fedts.models.windows import stack, training_runs
from fedts.training.step import plan, train
from fedts.training.update import finalize, local_update
from tests import tiny


@pytest.mark.parametrize("clip", [0.01, 1000])
def test_steps_match_torch_rmsprop_with_clipping(clip):
    data = tiny.weekly_panel(200)
    model = tiny.model_for(data, clip=clip, weight_decay=0, rate=0.002, private_rate=0.01)
    prepared, first = (
        tiny.clients_of(data, model)[0].prepared_series[0],
        tiny.busy_weights(model)[None],
    )
    steps = [[run] for run in training_runs(prepared, held_back=False)[:5]]

    weights = {name: w.requires_grad_() for name, w in model.unpack(first).items()}
    private = torch.tensor(prepared.private.parameters[None], requires_grad=True)
    optimizer = torch.optim.RMSprop(
        [{"params": list(weights.values()), "lr": 0.001}, {"params": [private], "lr": 0.005}]
    )
    losses = []
    for runs in steps:
        batch = stack([runs], model.spec)
        object.__setattr__(batch, "parameters", private)
        objective, absolute = model.loss(model(weights, batch), batch)
        optimizer.zero_grad()
        objective.backward()
        assert (torch.nn.utils.clip_grad_norm_([private, *weights.values()], clip) > clip) == (
            clip < 1
        )
        optimizer.step()
        losses.append(absolute.item())

    ours = first.copy()
    (loss,) = train(model, [steps], ours, np.zeros_like(ours), np.array([0.5]))
    assert loss == pytest.approx(np.mean(losses), rel=1e-5)
    assert_allclose(ours, model.pack(weights), atol=2e-5)
    assert_allclose(prepared.private.parameters, private.detach()[0], atol=2e-5)


SHAPES = {
    "tiny": {},
    "odd": {"width": 13, "batch": 9, "h": 3, "input_size": 5, "long_season": 14, "epochs": 2},
    "one step": {"width": 8, "h": 1, "season_length": 1},
    "thesis": {"width": 50, "batch": 64, "h": 56, "input_size": 70, "holidays": "GB"},
}


@pytest.mark.parametrize("changes", SHAPES.values(), ids=SHAPES)
def test_a_stacked_cohort_equals_its_clients_one_by_one_to_the_bit(changes):
    lengths = {"a": [260], "b": [31], "c": [190], "d": [200, 45, 230], "e": [70, 250, 185]}
    lengths |= {"f": [220, 9], "g": [2], "h": [240]}
    held = [
        tiny.series(f"{site}{n}", tiny.weekly(n, n), site)
        for site in lengths
        for n in lengths[site]
    ]
    data = tiny.panel(*held)
    model = tiny.model_for(data, **changes)
    shared = tiny.busy_weights(model)
    stacked, single = tiny.clients_of(data, model), tiny.clients_of(data, model)
    updates = local_update(model, stacked, shared, 1, 1.0, held_back=True)
    errors = finalize(model, stacked, shared)
    for together, update, error, alone in zip(stacked, updates, errors, single, strict=True):
        (own,) = local_update(model, [alone], shared, 1, 1.0, held_back=True)
        assert_array_equal(update.weights, own.weights)
        assert update[1:] == own[1:]
        assert finalize(model, [alone], shared) == [error]
        tiny.assert_same_state(together.state(), alone.state())
        assert (own.weights != shared).any() == (alone.name != "g")


@pytest.mark.parametrize("gaps", [[], [10, 30, 54, 55]])
def test_held_back_points_do_not_influence_training_while_held_back(gaps):
    def trained(factor, held_back):
        y = tiny.weekly(60)
        y[-4:] *= factor
        y[gaps] = np.nan
        data = tiny.panel(tiny.series("a", y))
        model = tiny.model_for(data, log_offset=1.0)
        clients = tiny.clients_of(data, model)
        (update,) = local_update(model, clients, model.initial(), 1, 1.0, held_back=held_back)
        return np.concatenate([update.weights, clients[0].prepared_series[0].private.parameters])

    assert_array_equal(trained(1, True), trained(5, True))
    assert (trained(1, False) != trained(5, False)).any()


def test_a_capped_epoch_always_takes_the_newest_batch():
    data = tiny.weekly_panel(300)
    (client,) = tiny.clients_of(data, tiny.model_for(data, max_batches=3))
    steps = plan(client.prepared_series, client.generator(1), 2, held_back=False)
    assert len(steps) == 6
    for epoch in (steps[:3], steps[3:]):
        stops = {run.first + run.size for (run,) in epoch}
        assert len(stops) == 3
        assert max(stops) == 299


def test_training_leaves_the_process_as_it_was():
    data = tiny.weekly_panel(40)
    model, threads, random = tiny.model_for(data), torch.get_num_threads(), torch.get_rng_state()
    with torch.no_grad():
        local_update(model, tiny.clients_of(data, model), model.initial(), 1, 1.0, held_back=True)
    assert torch.get_num_threads() == threads
    assert torch.equal(torch.get_rng_state(), random)
    assert np.float32(1e-30) * np.float32(1e-10) > 0
