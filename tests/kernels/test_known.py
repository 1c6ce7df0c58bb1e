import torch
from torch.testing import assert_close

from fedts.kernels.known import relu, remove_known


def test_the_covariate_networks_operations_match_torch():
    draw = torch.Generator().manual_seed(0)
    shapes = (2, 3, 5 + 7 - 1 + 4, 1), (2, 3, 7, 5), (2, 3, 7, 4)
    effects, inputs, targets = leaves = [
        torch.randn(shape, generator=draw).requires_grad_() for shape in shapes
    ]
    ours = remove_known(relu(effects), inputs, targets)
    steps = effects.relu()[..., 0].unfold(-1, 5 + 4, 1)
    theirs = inputs - steps[..., :5], targets - steps[..., 5:]
    assert_close(ours, theirs)
    pushes = [torch.randn(shape, generator=draw) for shape in shapes[1:]]
    assert_close(*(torch.autograd.grad(out, leaves, pushes) for out in (ours, theirs)))
