"""The hybrid ES-LSTM (Li 2019, section 3.4.1; after Smyl 2020), for a cohort of clients at once.

    forecast of z = effects + level + season + network(window)

The window is z less the effects, and less the level and seasons as they stand at its end. Every
shared tensor has a leading client axis, so an edge device is a cohort of one.
"""

import itertools
import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from fedts.kernels.compiled import F32, I64
from fedts.kernels.dense import dense
from fedts.kernels.dropout import dropout
from fedts.kernels.effects import remove_effects
from fedts.kernels.holt_winters import ERROR_LIMIT, smooth
from fedts.kernels.known import relu, remove_known
from fedts.kernels.operation import add
from fedts.kernels.quantile_loss import quantile_loss, spreads
from fedts.models.backbones import Weights, make_backbone, uniform
from fedts.models.classes import Softmax
from fedts.models.gate import Gate
from fedts.models.prepared import PreparedSeries
from fedts.models.size import BUILDING_COPIES, check_memory
from fedts.models.spec import ModelSpec
from fedts.models.unsmoothed import plain_windows
from fedts.models.windows import Batch

# RMSprop moves every weight at about the same speed. These gains let a holiday, which few batches
# see, keep up, and keep the many inputs of the linear path from making it jitter.
EFFECT_GAINS = {"day": 2.0, "date": 5.0, "year": 0.6, "holiday": 4.0}
BASIS_GAIN, KNOWN_GAIN = 0.5, 3.0
KNOWN_WIDTH = 32
SKIP_GAIN, SIDE_GAIN = 1.5, 10.0  # the target's lags, and the covariates that a user chose
# Small inputs start the backbone off nearly linear, which generalises better from little data.
INPUT_GAIN = 0.3


class Heads(NamedTuple):
    """What the network makes of windows, shape (clients, runs, windows, h)."""

    median: Tensor  # with classes, the expected value
    spreads: tuple[Tensor, ...]  # with quantiles: down to the 0.1 quantile, and up to the 0.9
    logits: Tensor | None  # with classes, which are a last axis


class Output(NamedTuple):
    """The model's results for a batch, in units of the scaled series z."""

    targets: Tensor  # (clients, runs, windows, h): z less effects, level and season
    network: Heads  # its forecast of `targets`
    level: Tensor  # (clients, runs, windows)
    effects: Tensor | None  # the linear ones, as `Batch.z`
    known: Tensor | None  # the covariate network's effects, on the steps of `Batch.known`
    windows: Tensor  # (clients, runs, windows, inputs): what `Hybrid.network` was given


class Hybrid:
    """The model's architecture. Weights are passed in, so that one object serves every client."""

    def __init__(self, spec: ModelSpec) -> None:
        check_memory(spec, BUILDING_COPIES)
        self.spec = spec
        self.inputs = spec.input_size + spec.side_inputs
        settings = spec.settings
        self.backbone = make_backbone(
            settings.backbone, self.inputs, settings.width, settings.depth
        )
        soft = settings.gate == "fsf-soft"
        self.gate = None if settings.gate == "none" else Gate(spec.input_size, soft=soft)
        self.softmax = Softmax(settings.classes) if settings.classes else None
        self.shapes = {name: tuple(w.shape) for name, w in self._initial().items()}
        ends = list(itertools.accumulate(map(math.prod, self.shapes.values()), initial=0))
        self.size = ends[-1]
        self._columns = dict(zip(self.shapes, map(slice, ends, ends[1:]), strict=True))
        # Matrices decay. Biases and effects, those of the covariate network too, do not.
        self.decaying = np.array(
            [len(s) > 1 and not name.startswith("known") for name, s in self.shapes.items()], float
        )
        boost = SIDE_GAIN / SKIP_GAIN * math.sqrt(spec.input_size / max(spec.side_inputs, 1))
        self._boosts = torch.tensor([1.0] * spec.input_size + [boost] * spec.side_inputs)
        gains = [EFFECT_GAINS[name.partition(":")[0]] for name in spec.calendar_names]
        plain = 2 * len(spec.future_names)
        self._effect_gains = np.array(
            gains + [1] * plain + [BASIS_GAIN] * (spec.own_effects - plain), np.float32
        )
        self._effect_gains.flags.writeable = False

    def _initial(self) -> Weights:
        spec, width = self.spec, self.backbone.outputs
        seed = int(np.random.SeedSequence(spec.settings.seed).generate_state(1)[0])
        weights = self.backbone.initial(torch.Generator().manual_seed(seed))
        if self.gate:
            weights |= self.gate.initial(torch.Generator().manual_seed(seed + 1))
        outputs = spec.h * (len(spec.settings.classes) or 1)
        # Output layers start at zero, so training starts from the smoothing forecast.
        weights |= {"head.weight": torch.zeros(width, outputs), "head.bias": torch.zeros(outputs)}
        if spec.settings.skip:
            weights["skip.weight"] = torch.zeros(self.inputs, outputs)
        if spec.settings.quantiles:
            weights["spread.weight"] = torch.zeros(width, 2 * spec.h)
            weights["spread.bias"] = torch.full((2 * spec.h,), 1.3)
        if spec.known_inputs:
            draw = torch.Generator().manual_seed(seed + 2)
            weights["known.input"] = uniform(draw, 8, spec.known_inputs, KNOWN_WIDTH)
            weights["known.bias"] = uniform(draw, 8, KNOWN_WIDTH)
            weights["known.output"] = torch.zeros(KNOWN_WIDTH, 1)
        if spec.calendar_names or spec.own_effects:
            weights["effects"] = torch.zeros(len(spec.calendar_names) + spec.own_effects)
        return weights

    def initial(self) -> F32:
        """Return the first weights as one flat vector, the form in which they travel."""
        if self.spec.start is not None:
            return self.spec.start.copy()
        return self.pack({name: w[None] for name, w in self._initial().items()})[0]  # type: ignore[no-any-return]

    @cached_property
    def shared_places(self) -> I64:
        """The places of the flat weights that a federation averages: all, unless noise forbids.

        Under a `share_limit` they are the first of these parts, and as many more as fit: the
        effects, the linear path, and the rest.
        """
        places = np.arange(self.size)
        if (limit := self.spec.share_limit) is None or limit >= self.size:
            return places
        parts = [places[self._columns[k]] for k in ("effects", "skip.weight") if k in self.shapes]
        if not parts:
            return places
        return np.concatenate(parts) if sum(map(len, parts)) <= limit else parts[0]

    def split(self, flat: F32) -> dict[str, F32]:
        """Return each named weight's columns of (clients, size), as views."""
        return {name: flat[:, columns] for name, columns in self._columns.items()}

    def unpack(self, flat: F32) -> Weights:
        """Copy (clients, size) into named tensors with a leading client axis."""
        return {
            name: torch.from_numpy(part.copy().reshape(len(flat), *self.shapes[name]))
            for name, part in self.split(flat).items()
        }

    def pack(self, weights: Weights) -> F32:
        """Invert `unpack`."""
        return torch.cat([weights[name].detach().flatten(1) for name in self.shapes], 1).numpy()

    def effects(self, flat: F32, prepared: PreparedSeries) -> F32:
        """Return a series' linear effects under the weights `flat`, for its history and h more."""
        if "effects" not in self.shapes:
            return np.zeros(prepared.length + self.spec.h, np.float32)
        coefficients = flat[self._columns["effects"]] * self._effect_gains
        if own := self.spec.own_effects:
            coefficients[-own:] += prepared.private.parameters[-own:]
        found: F32 = prepared.design @ coefficients
        return found

    def __call__(self, weights: Weights, batch: Batch) -> Output:
        """Run a batch through smoothing and the network."""
        spec, z, shift = self.spec, batch.z, None
        if "effects" in weights:
            terms = weights["effects"], batch.parameters, z, self._effect_gains
            z, shift = remove_effects(*terms, spec.own_effects, batch.designs)
        runs = batch.clients, len(z) // batch.clients
        if spec.settings.smoothing:
            inputs, targets, level = smooth(
                z,
                batch.parameters,
                batch.noise_ratio,
                batch.first,
                batch.count,
                (*runs, spec.settings.batch),
                (spec.input_size, spec.h),
                (spec.season_length, spec.long_season),
                ERROR_LIMIT,
                spec.lasting * spec.adaptive,
            )
        else:
            inputs, targets, level = (
                torch.unflatten(t, 0, runs) for t in plain_windows(z, batch.first, spec)
            )
        known = None
        if batch.known is not None:
            hidden = dense(batch.known, weights["known.input"], weights["known.bias"], KNOWN_GAIN)
            known = dense(relu(hidden), weights["known.output"], None, KNOWN_GAIN)
            inputs, targets = remove_known(known, inputs, targets)
        x = inputs if batch.side is None else torch.cat([inputs, batch.side], -1)
        return Output(targets, self.network(weights, x, batch.noise), level, shift, known, x)

    def lags(self, x: Tensor) -> Tensor:
        """Return the target's part of windows, as the gate or the backbone takes it."""
        lags = x[..., : self.spec.input_size] if self.spec.side_inputs else x
        return lags.diff(prepend=lags[..., :1]) if self.spec.settings.difference else lags

    def network(self, weights: Weights, x: Tensor, noise: I64 | None = None) -> Heads:
        """Map windows (clients, runs, windows, inputs) to forecasts. `noise` is a batch's."""
        given = x
        if self.spec.settings.difference or self.gate:
            lags = self.lags(x)
            if self.gate:
                lags = self.gate(weights, lags, training=noise is not None and bool(noise.any()))
            x = (
                torch.cat([lags, x[..., self.spec.input_size :]], -1)
                if self.spec.side_inputs
                else lags
            )
        hidden = self.backbone(weights, x, INPUT_GAIN)
        if self.spec.settings.dropout and noise is not None and noise.any():
            hidden = dropout(hidden, noise, self.spec.settings.dropout)
        median = dense(hidden, weights["head.weight"], weights["head.bias"])
        if "skip.weight" in weights:
            boosted = x * self._boosts if self.spec.side_inputs else x
            gain = SKIP_GAIN / math.sqrt(self.spec.input_size)
            median = add(median, dense(boosted, weights["skip.weight"], None, gain))
        if self.spec.settings.difference:
            median = given[..., self.spec.input_size - 1, None] + median.cumsum(-1)
        logits, both = None, tuple[Tensor, ...]()
        if self.softmax:
            logits = torch.unflatten(median, -1, (self.spec.h, -1))
            median = self.softmax.mean(logits)
        if "spread.weight" in weights:
            both = spreads(dense(hidden, weights["spread.weight"], weights["spread.bias"]))
        return Heads(median, both, logits)

    def loss(self, output: Output, batch: Batch) -> tuple[Tensor, Tensor]:
        """Return each client's objective, and its mean absolute error, over observed targets."""
        median, both, logits = output.network
        objective, absolute = quantile_loss(
            output.targets, median, *(both or (None, None)), batch.counted, batch.count
        )
        if self.softmax and logits is not None:
            mask = torch.from_numpy(batch.mask).reshape(batch.clients, -1)
            losses = self.softmax.cross_entropy(logits, output.targets).reshape_as(mask)
            objective = (losses * mask).sum(1) / mask.sum(1).clamp(min=1)
        return objective, absolute
