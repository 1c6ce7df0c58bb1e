import numba
import numpy as np
import pytest
import torch
from torch.testing import assert_close

from fedts.kernels.activations import tanh
from fedts.kernels.simd import WIDTH, load, store
from fedts.models.backbones import make_backbone


@pytest.mark.parametrize(
    ("width", "steps", "scale"), [(1, 9, 1), (4, 1, 1), (7, 9, 1), (13, 9, 30), (50, 64, 1)]
)
def test_values_and_gradients_match_torch(width, steps, scale):
    generator, backbone = torch.Generator().manual_seed(0), make_backbone("lstm", 3, width, 1)
    drawn = [backbone.initial(generator) for _ in range(2)]
    weights = {name: torch.stack([w[name] for w in drawn]).requires_grad_() for name in drawn[0]}
    x = (scale * torch.randn(2, 3, steps, 3, generator=generator)).requires_grad_()
    push = torch.randn(2, 3, steps, width, generator=generator)
    hidden = backbone(weights, x)

    reference = torch.nn.LSTM(3, width, batch_first=True).double()
    rows = []
    for c in range(2):
        own = {
            "weight_ih_l0": weights["lstm.input"][c].T.double(),
            "weight_hh_l0": weights["lstm.hidden"][c].T.double(),
            "bias_ih_l0": weights["lstm.bias"][c].double(),
            "bias_hh_l0": torch.zeros(4 * width).double(),
        }
        rows.append(torch.func.functional_call(reference, own, x[c].double())[0])
    wanted, leaves = torch.stack(rows).float(), [x, *weights.values()]
    assert_close(hidden, wanted, atol=1e-5, rtol=1e-5)
    ours, theirs = (torch.autograd.grad(out, leaves, push) for out in (hidden, wanted))
    assert_close(ours, theirs, atol=1e-4 * scale, rtol=1e-4)


@numba.njit
def fast_tanh(values, out):
    for k in range(0, len(values), WIDTH):
        store(out, k, tanh(load(values, k)))


def test_tanh_is_as_accurate_as_documented():
    x = np.concatenate([np.linspace(-12, 12, 1_000_001), [-np.inf, -1e30, 1e-30, np.inf, np.nan]])
    x = x.astype(np.float32)
    out = np.empty_like(x)
    fast_tanh(x, out)
    np.testing.assert_allclose(out, np.tanh(x.astype(np.float64)), atol=2e-6, rtol=0)
