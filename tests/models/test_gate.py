import math

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from fedts.models.gate import Gate
from tests import tiny


def first(gate, seed=0):
    return {k: w[None] for k, w in gate.initial(torch.Generator().manual_seed(seed)).items()}


def windows(*shape):
    return torch.randn(1, *shape, generator=torch.Generator().manual_seed(1))


@pytest.mark.parametrize("last_lag", [0, 5, 69])
def test_the_gate_adds_the_papers_number_of_weights(last_lag):
    data = tiny.weekly_panel(200)
    plain, gated = (tiny.model_for(data, input_size=last_lag + 1, gate=g) for g in ("none", "fsf"))
    assert gated.size - plain.size == 2 * last_lag**2 + 11 * last_lag + 10


def test_the_pairwise_layer_starts_uniform_on_the_unit_interval():
    pair = torch.cat([w[0] for k, w in first(Gate(300, soft=False)).items() if ".pair." in k])
    assert 0 <= pair.min() <= pair.max() <= 1
    assert_close(pair.sort().values, torch.linspace(0, 1, 900), atol=0.06, rtol=0)


@pytest.mark.parametrize("soft", [True, False])
def test_the_gate_follows_the_papers_equations(soft):
    gate, x, rng = Gate(6, soft=soft), windows(1, 20, 6), np.random.default_rng(0)
    own = {k[5:]: rng.normal(size=w.shape[1:]) for k, w in first(gate).items()}
    gamma, wanted = 1 / (1 + math.exp(-own["gamma"][0])), []
    for row in x[0, 0].numpy():
        pairs = np.tanh(own["pair.current"] * row[-1] + own["pair.lag"] * row + own["pair.bias"])
        hidden = np.tanh(pairs @ own["hidden.weight"] + own["hidden.bias"])
        score = 1 / (1 + np.exp(-(hidden @ own["score.weight"] + own["score.bias"])))
        opening = 1 / (1 + np.exp(-10 * (score - gamma))) if soft else score >= gamma
        wanted.append(opening * (own["unit.weight"] * row + own["unit.bias"]))
    weights = {f"gate.{k}": torch.tensor(w[None]).float() for k, w in own.items()}
    for training in (True, False):
        found = gate(weights, x, training=training)[0, 0]
        assert_close(found, torch.tensor(np.array(wanted)).float(), atol=1e-5, rtol=1e-4)


@pytest.mark.parametrize("lags", [1, 7, 37])
def test_the_soft_gates_gradient_is_that_of_its_equations(lags):
    gate, generator = Gate(lags, soft=True), torch.Generator().manual_seed(2)
    weights = {
        k: (0.5 * torch.randn(2, *w.shape[1:], generator=generator)).requires_grad_()
        for k, w in first(gate).items()
    }
    x, push = torch.randn(2, 2, 3, 5, lags, generator=generator)
    leaves, rows = [x.requires_grad_(), *weights.values()], []
    for c, own in enumerate(x):
        w = {k[5:]: value[c] for k, value in weights.items()}
        pairs = (w["pair.current"] * own[..., -1:] + w["pair.lag"] * own + w["pair.bias"]).tanh()
        hidden = (pairs @ w["hidden.weight"] + w["hidden.bias"]).tanh()
        margin = (hidden @ w["score.weight"] + w["score.bias"]).sigmoid() - w["gamma"].sigmoid()
        rows.append((10 * margin).sigmoid() * (w["unit.weight"] * own + w["unit.bias"]))
    both = gate(weights, x, training=True), torch.stack(rows)
    assert_close(*(torch.autograd.grad(out, leaves, push) for out in both), atol=1e-4, rtol=1e-3)


@pytest.mark.parametrize("logit", [-1e6, 1e6])
def test_gamma_stays_inside_the_unit_interval(logit):
    assert 0 < Gate(3, soft=False).gamma({"gate.gamma": torch.tensor([[logit]])}).item() < 1


def test_training_reaches_every_weight_of_the_gate_and_its_scores_learn_as_the_soft_ones():
    found = []
    for gate in (Gate(6, soft=False), Gate(6, soft=True)):
        weights = {k: w.requires_grad_() for k, w in first(gate).items()}
        gate(weights, windows(2, 9, 6), training=True).sum().backward()
        assert all(w.grad.abs().sum() > 0 for w in weights.values())
        found.append({k: w.grad for k, w in weights.items() if ".unit." not in k})
    assert_close(*found)


@pytest.mark.parametrize("backbone", ["lstm", "gru", "rnn", "mlp", "cnn"])
@pytest.mark.parametrize("shut", [[2, 9], list(range(14))])
def test_a_shut_input_contributes_exactly_nothing(backbone, shut):
    model = tiny.model_for(tiny.weekly_panel(99), gate="fsf", backbone=backbone, skip=True)
    weights, x = model.unpack(tiny.busy_weights(model)[None]), windows(2, 9, 14).requires_grad_()
    weights["gate.score.bias"][:] = 5
    weights["gate.score.bias"][:, shut] = -5
    before, moved = model.network(weights, x), x.detach().clone()
    moved[..., shut] += 100
    assert_close(model.network(weights, moved), before, atol=0, rtol=0)
    slopes = torch.autograd.grad(before[0].sum(), x)[0].abs().sum((0, 1, 2))
    assert (slopes == 0).nonzero().flatten().tolist() == shut
