import pytest
import torch
from torch.testing import assert_close

from fedts.models.backbones import make_backbone


def stacked(backbone):
    own = [backbone.initial(torch.Generator().manual_seed(seed)) for seed in (0, 1)]
    return {name: torch.stack([w[name] for w in own]).requires_grad_() for name in own[0]}


def torch_recurrent(kind, own, x):
    module = getattr(torch.nn, kind.upper())(5, 7, num_layers=2, batch_first=True)
    named = {}
    for n, layer in enumerate((kind, f"{kind}2")):
        named[f"weight_ih_l{n}"] = own[f"{layer}.input"].T
        named[f"weight_hh_l{n}"] = own[f"{layer}.hidden"].T
        named[f"bias_ih_l{n}"] = own[f"{layer}.bias"]
        named[f"bias_hh_l{n}"] = torch.zeros_like(own[f"{layer}.bias"])
    return torch.func.functional_call(module, named, (x,))[0]


def torch_convolved(kind, own, x):
    taps, x = {"mlp": 1, "cnn": 3}[kind], x.mT
    for dilation, layer in ((1, kind), (2, f"{kind}2")):
        kernel = own[f"{layer}.input"].view(taps, -1, 7).flip(0).permute(2, 1, 0)
        x = torch.nn.functional.pad(x, ((taps - 1) * dilation, 0))
        x = torch.conv1d(x, kernel, own[f"{layer}.bias"], dilation=dilation).relu()
    return x.mT


@pytest.mark.parametrize("kind", ["lstm", "gru", "rnn", "mlp", "cnn"])
def test_values_and_gradients_match_torchs_own_layers(kind):
    backbone, generator = make_backbone(kind, 5, 7, 2), torch.Generator().manual_seed(2)
    weights, x = stacked(backbone), torch.randn(2, 3, 9, 5, generator=generator).requires_grad_()
    plain = torch_convolved if kind in ("mlp", "cnn") else torch_recurrent
    wanted = torch.stack([plain(kind, {k: w[c] for k, w in weights.items()}, x[c]) for c in (0, 1)])
    found, push = backbone(weights, x), torch.randn(wanted.shape, generator=generator)
    assert_close(found, wanted, atol=2e-5, rtol=1e-4)
    ours, theirs = (torch.autograd.grad(y, [x, *weights.values()], push) for y in (found, wanted))
    assert_close(ours, theirs, atol=1e-4, rtol=1e-3)
