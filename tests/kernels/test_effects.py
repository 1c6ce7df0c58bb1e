import numpy as np
import torch
from torch.testing import assert_close

from fedts.kernels.effects import remove_effects
from fedts.models.prepared import PreparedSeries
from fedts.models.windows import WindowRun, stack
from tests import tiny


def test_effects_match_a_dense_product():
    rng = np.random.default_rng(0)
    held = [
        tiny.series(name, tiny.weekly(n), future=rng.normal(size=(n, 1)))
        for name, n in (("a", 6000), ("b", 50))
    ]
    spec = tiny.model_for(tiny.panel(*held, future_names=("x",)), holidays="GB").spec
    long, short = (PreparedSeries(one, spec) for one in held)
    runs = [
        WindowRun(long, 5984, 16, 6000),
        WindowRun(long, 100, 16, 6000),
        WindowRun(short, 40, 10, 50),
    ]
    batch = stack([runs[:2], runs[2:]], spec, 2)
    begins = [run.first - batch.first[n] for n, run in enumerate(runs)]
    assert begins[0] > 0
    columns = long.design.shape[1]
    shared, private = leaves = [
        torch.tensor(rng.normal(size=shape)).float().requires_grad_()
        for shape in ((2, columns), (4, 5))
    ]
    gains, wanted = rng.random(columns, np.float32), torch.zeros(batch.z.shape)
    for n, run in enumerate(runs):
        rows = run.prepared.design.toarray()[begins[n] : run.first + run.size + spec.h]
        rows = torch.from_numpy(rows)
        own = rows[:, -2:] @ private[n, -2:]
        wanted[n, : len(rows)] = rows @ (shared[n // 2] * torch.from_numpy(gains)) + own
    found, shift = remove_effects(shared, private, batch.z, gains, 2, batch.designs)
    assert_close((found, shift), (batch.z - wanted, wanted), atol=1e-4, rtol=1e-4)
    push = torch.tensor(rng.normal(size=wanted.shape)).float()
    ours, theirs = (torch.autograd.grad(out, leaves, push) for out in (found, -wanted))
    assert_close(ours, theirs, atol=1e-3, rtol=1e-4)
