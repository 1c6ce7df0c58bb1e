import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from fedts.kernels.dense import dense
from fedts.kernels.quantile_loss import spreads

# Around the edges of a vector, of a tile and of a cache line.
SIZES = [1, 2, 5, 6, 7, 8, 9, 15, 16, 17, 31, 33, 63, 64, 65, 81, 130]


@pytest.mark.parametrize("seed", range(4))
def test_values_and_gradients_match_torch_at_every_edge(seed):
    generator = torch.Generator().manual_seed(seed)
    for picks in torch.randint(len(SIZES), (25, 3), generator=generator):
        rows, inputs, outputs = (SIZES[k] for k in picks)
        shapes = (2, 3, rows, inputs), (2, inputs, outputs), (2, outputs)
        x, weight, bias = leaves = [
            torch.randn(shape, generator=generator, requires_grad=True) for shape in shapes
        ]
        found = dense(x, weight, bias, 0.3)
        wanted = (0.3 * x.double() @ weight[:, None].double() + bias[:, None, None]).float()
        assert_close(found, wanted, atol=1e-4, rtol=1e-5)
        push = torch.randn(wanted.shape, generator=generator)
        ours, theirs = (torch.autograd.grad(out, leaves, push) for out in (found, wanted))
        assert_close(ours, theirs, atol=2e-4, rtol=1e-5)


def test_one_clients_nan_reaches_no_other():
    x, weight = torch.ones(2, 7, 5), torch.ones(2, 5, 3)
    x[0], weight[0] = torch.nan, torch.nan
    found = dense(x.requires_grad_(), weight.requires_grad_())
    for values in (found, *torch.autograd.grad(found, [x, weight], found)):
        assert values[0].isnan().all()
        assert values[1].isfinite().all()


@pytest.mark.parametrize("shape", [(3, 5, 4), (2, 6, 4)])
def test_a_layer_of_another_shape_is_refused(shape):
    with pytest.raises(ValueError, match="cannot take"):
        dense(torch.ones(2, 7, 5), torch.ones(shape))


def test_spreads_match_their_formula():
    generator = torch.Generator().manual_seed(0)
    raw = torch.randn(2, 3, 4, 38, generator=generator, requires_grad=True)
    found, wanted = spreads(raw), (0.5 * (raw + (raw * raw + 0.1).sqrt())).chunk(2, -1)
    assert_close(found, wanted)
    push = torch.randn(2, *wanted[0].shape, generator=generator).unbind()
    assert_close(*(torch.autograd.grad(out, raw, push) for out in (found, wanted)))


@pytest.mark.slow
def test_a_processor_with_narrow_registers_and_no_masks_agrees(tmp_path):
    tests = [f"{__file__}::{test_values_and_gradients_match_torch_at_every_edge.__name__}"]
    tests.append(str(Path(__file__).with_name("test_lstm.py")))
    plain = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run(
        [sys.executable, "-m", "pytest", "-q", *tests], env=os.environ | plain, check=True
    )
