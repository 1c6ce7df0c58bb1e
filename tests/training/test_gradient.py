import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fedts.models.hybrid import Hybrid
from fedts.models.windows import stack
from fedts.training import gradient
from fedts.training.step import plan
from tests import tiny

REPLAYED = {
    "default": {},
    "everything": {"holidays": "GB", "long_season": 14, "dropout": 0.3, "depth": 2},
    "bare": {"skip": False, "quantiles": False, "calendar": False, "dropout": 0},
    "gate": {"gate": "fsf"},
    "soft gate": {"gate": "fsf-soft"},
    "gru": {"backbone": "gru"},
}
WITH_TORCH = {
    "difference": {"difference": True},
    "mlp": {"backbone": "mlp"},
    "no smoothing": {"smoothing": False},
}


@pytest.mark.parametrize("learning", [True, False])
@pytest.mark.parametrize("name", REPLAYED | WITH_TORCH)
def test_every_step_has_autograds_gradient_to_the_bit(name, learning):
    rng = np.random.default_rng(0)
    held = [
        tiny.series(f"{n}", tiny.weekly(n, n), f"{n % 2}", future=rng.normal(size=(n, 1)))
        for n in (400, 90, 381, 61)
    ]
    data = tiny.panel(*held, future_names=("x",))
    model = tiny.model_for(data, **(REPLAYED | WITH_TORCH)[name])
    plans = [plan(c.prepared_series, rng, 1, held_back=True) for c in tiny.clients_of(data, model)]
    leaves = 1 + len(model.shapes) * learning
    for turn, clients in enumerate([2, 2, 1, 2, 1]):  # new data and weights every time
        flat = tiny.busy_weights(model) * rng.random((clients, 1), np.float32)
        weights = [w.numpy() for w in model.unpack(flat).values()]
        runs = [steps[turn] for steps in plans[:clients]]
        (ours, our_error), (theirs, their_error) = (
            way(model, weights, stack(runs, model.spec, 2), leaves)
            for way in (gradient.gradients, gradient.by_autograd)
        )
        assert_array_equal(our_error, their_error)
        assert len(ours) == leaves
        for one, other in zip(ours, theirs, strict=True):
            assert_array_equal(one, other)
    assert {bool(replay) for replay in gradient._replays[model].values()} == {name in REPLAYED}


def test_a_term_added_in_place_still_trains():
    class InPlace(Hybrid):
        def network(self, weights, x, noise=None):
            heads = super().network(weights, x, noise)
            heads.median.add_(weights["head.bias"][:, None, None] ** 2)  # zero at the first weights
            return heads

    data = tiny.weekly_panel(80)
    model = InPlace(tiny.model_for(data).spec)
    (client,) = tiny.clients_of(data, model)
    steps = plan(client.prepared_series, np.random.default_rng(0), 1, held_back=True)
    for flat in (model.initial(), tiny.busy_weights(model)):
        weights = [w.numpy() for w in model.unpack(flat[None]).values()]
        ours, theirs = (
            way(model, weights, stack(steps[:1], model.spec), 1 + len(weights))[0]
            for way in (gradient.gradients, gradient.by_autograd)
        )
        for one, other in zip(ours, theirs, strict=True):
            assert_array_equal(one, other)
