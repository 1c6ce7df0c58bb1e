"""Backbones that users add: ordinary torch modules, found by a name that the user has bound.

A saved model or a message holds only the name. Code is named in two places that the user controls:
a call of `register_backbone`, and the environment variable that also tells worker processes.
"""

import os
import pkgutil
import re
from collections.abc import Callable

import torch
from torch import Tensor

from fedts.errors import SettingsError, StorageError

Factory = Callable[[int, int, int], torch.nn.Module]
BUILT_IN = ("lstm", "gru", "rnn", "mlp", "cnn")
VARIABLE = "FEDTS_BACKBONES"
_registered: dict[str, Factory] = {}


class UnknownBackboneError(SettingsError, StorageError):
    """Settings or a saved model name a backbone that this process was not given."""


def register_backbone(name: str, factory: Factory) -> None:
    """Make `backbone=name` mean the module that `factory(inputs, width, depth)` returns.

    The module maps (runs, windows, inputs) to (runs, windows, outputs). A run's windows are
    consecutive, and an output may depend on its own window and earlier ones only.
    """
    if not re.fullmatch(r"[a-z][a-z0-9_]*", name) or name in BUILT_IN:
        raise SettingsError(
            f"A backbone cannot be called {name!r}. Use lower-case letters, digits and _, "
            f"starting with a letter, and none of {', '.join(BUILT_IN)}."
        )
    _registered[name] = factory
    paths = {key: path for key, path in _paths().items() if key != name}
    module, inner = (getattr(factory, key, "<>") for key in ("__module__", "__qualname__"))
    if module != "__main__" and "<" not in module + inner:
        paths[name] = f"{module}:{inner}"
    os.environ[VARIABLE] = ",".join(f"{key}={path}" for key, path in paths.items())


def _paths() -> dict[str, str]:
    entries = (entry.partition("=") for entry in os.environ.get(VARIABLE, "").split(","))
    return {name.strip(): path.strip() for name, _, path in entries if path}


def only_here(name: str) -> bool:
    """Return whether a backbone was defined where no other process can import it."""
    return name in _registered and name not in _paths()


def factory_for(name: str) -> Factory:
    """Return what the user has bound to a name."""
    if name in _registered:
        return _registered[name]
    if (path := _paths().get(name)) is None:
        raise UnknownBackboneError(
            f"There is no backbone {name!r}. Choose one of {', '.join(BUILT_IN)}. For your own, "
            f"call fedts.register_backbone first, or set {VARIABLE}=NAME=MODULE:CLASS."
        )
    try:
        found: Factory = pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        raise UnknownBackboneError(
            f"{VARIABLE} gives {path!r} for {name!r}, which cannot be imported: {error}. "
            "Write MODULE:CLASS, and put the module's folder on PYTHONPATH."
        ) from error
    return found


class Custom:
    """A user's module, run once for each client with that client's weights."""

    def __init__(self, name: str, inputs: int, width: int, depth: int) -> None:
        self._factory, self._sizes = factory_for(name), (inputs, width, depth)
        self._module = self._build(0)
        self._shapes = {key: w.shape for key, w in self._module.named_parameters()}
        x = torch.randn(2, 5, inputs, generator=torch.Generator().manual_seed(0))
        with torch.no_grad():
            out = self._module(x)
            if not isinstance(out, Tensor) or out.ndim != 3 or out.shape[:2] != x.shape[:2]:
                raise SettingsError(
                    f"Backbone {name!r} must return one tensor of shape (runs, windows, outputs)."
                )
            x[0, 3:] += 1
            x[1] += 1
            if not torch.allclose(self._module(x)[0, :3], out[0, :3], atol=1e-6):
                raise SettingsError(
                    f"Backbone {name!r} lets later windows or other runs change an output, so it "
                    "would see the future. Make it causal along axis 1 (batch_first=True)."
                )
        self.outputs = out.shape[2]

    def _build(self, seed: int) -> torch.nn.Module:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            return self._factory(*self._sizes).eval()

    def initial(self, generator: torch.Generator) -> dict[str, Tensor]:
        """Return one client's first weights."""
        named = self._build(generator.initial_seed()).named_parameters()
        return {f"own.{key}": w.detach().reshape(w.shape or (1,)) for key, w in named}

    def __call__(self, weights: dict[str, Tensor], x: Tensor, gain: float = 1.0) -> Tensor:
        """Map `gain` x, shape (clients, runs, windows, inputs), to a last axis of outputs."""
        rows = []
        for c, runs in enumerate(x * gain):
            own = {key: weights[f"own.{key}"][c].view(shape) for key, shape in self._shapes.items()}
            rows.append(torch.func.functional_call(self._module, own, (runs,)))
        return torch.stack(rows)
