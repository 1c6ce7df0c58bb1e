"""The operations of the covariate network that are not dense layers."""

from collections.abc import Sequence

import numpy as np

from fedts.kernels.compiled import F32, empty, kernel
from fedts.kernels.operation import Result, operation


@operation()
def relu(x: F32) -> Result:
    """Return max(x, 0)."""
    return (np.maximum(x, 0),), lambda _, d_out: (d_out * (x > 0),)


@kernel
def _subtract(steps: F32, start: int, windows: F32, out: F32) -> None:
    for n in range(len(windows)):
        for b in range(windows.shape[1]):
            own, given, found = steps[n, start + b :], windows[n, b], out[n, b]
            for k in range(len(given)):
                found[k] = given[k] - own[k]


@kernel
def _gather(d_windows: F32, start: int, d_steps: F32) -> None:
    for n in range(len(d_windows)):
        for b in range(d_windows.shape[1]):
            own, given = d_steps[n, start + b :], d_windows[n, b]
            for k in range(len(given)):
                own[k] -= given[k]


@operation(differentiable=2)
def remove_known(effects: F32, inputs: F32, targets: F32) -> Result:
    """Return windows and their targets, both (clients, runs, windows, steps), less `effects`.

    Those have shape (clients, runs, steps that the windows and their targets cover, 1).
    """
    steps, starts = effects.reshape(-1, effects.shape[2]), (0, inputs.shape[3])

    def rows(windows: F32) -> F32:
        return windows.reshape(-1, *windows.shape[2:])

    found = empty(*inputs.shape), empty(*targets.shape)
    for start, given, out in zip(starts, (inputs, targets), found, strict=True):
        _subtract(steps, start, rows(given), rows(out))

    def backward(_: Sequence[bool], *pushes: F32) -> tuple[F32, ...]:
        d_steps = np.zeros_like(steps)
        for start, push in zip(starts, pushes, strict=True):
            _gather(rows(push), start, d_steps)
        return d_steps.reshape(effects.shape), *pushes

    return found, backward
