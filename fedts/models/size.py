"""A model's size, counted before it is built, since building a vast one is the harm."""

import contextlib
from collections.abc import Iterator

from fedts.errors import SettingsError, TrainingError
from fedts.models.spec import ModelSpec
from fedts.workers.machine import available_memory

# Training holds the weights, their gradient and moments, the coordinator's sums, and messages.
TRAINING_COPIES, BUILDING_COPIES = 12, 3
_MATRICES = {"lstm": 8, "gru": 6, "rnn": 2}  # of width x width, in a layer
_MEND = "Lower width, depth, batch, h or workers."


def weight_count(spec: ModelSpec) -> int:
    """Return about how many weights the network has; too few for a backbone of the user's own."""
    settings, inputs = spec.settings, spec.input_size + spec.side_inputs
    width, outputs = settings.width, spec.h * (len(settings.classes) or 1)
    layers = (
        _MATRICES.get(settings.backbone, 1) * width * (inputs + width * (2 * settings.depth - 1))
    )
    gate = spec.input_size**2 * (settings.gate != "none")
    return layers // 2 + (inputs + 3 * width) * outputs + gate


def check_memory(spec: ModelSpec, copies: int) -> None:
    """Refuse a model if that many copies of its weights cannot fit in memory."""
    count = weight_count(spec)
    if (needed := 4 * copies * count) > 2**28 and needed > (most := available_memory()):
        raise SettingsError(
            f"The network would have {count / 1e6:,.0f} million weights and need over "
            f"{needed / 1e9:,.1f} GB of memory, and there are {most / 1e9:,.1f} GB. {_MEND}"
        )


@contextlib.contextmanager
def plain_memory_errors() -> Iterator[None]:
    """Turn torch's report of a failed allocation, which is a bare RuntimeError, into ours."""
    try:
        yield
    except RuntimeError as error:
        if "allocate memory" not in str(error):
            raise
        raise TrainingError(f"Memory ran out. {_MEND}") from None
