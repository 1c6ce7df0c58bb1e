"""A client's side of secure aggregation: turn a plain reply into one masked vector.

request        the vector holds
train          count x the change of each weight, the count, count x loss, the summed errors
train, noisy   the clipped change of each shared weight, plus this client's share of the noise
evaluate       the summed errors; under epsilon zeros, since they carry no noise
any other      the reply's figures, end to end
"""

import math

import numpy as np
from flwr.app import ConfigRecord, Message, RecordDict

from fedts.data.panel import Floats
from fedts.federation import protocol
from fedts.federation.client import model_for
from fedts.federation.masking import UNIT, Cohort, fixed_point, masked, request_digest
from fedts.federation.privacy import clipped, clipping_norm, discrete_gaussian
from fedts.kernels.compiled import I64
from fedts.training.validation import Errors

TRAIN_FIGURES = 5
ERROR_FIGURES = 3


def seal(asked: Message, reply: RecordDict, cohort: Cohort, name: str, private: bytes) -> bytes:
    """Return what the client `name`, with the key `private`, sends in place of `reply`."""
    if asked.metadata.message_type == protocol.TRAIN and cohort.noise:
        values = _noisy_change(asked, reply, cohort)
    else:
        values = fixed_point(_figures(asked, reply), len(cohort.offers))
    return masked(values, name, private, cohort, request_digest(asked))


def sealed(data: bytes) -> RecordDict:
    """Return the reply that carries a masked vector."""
    return RecordDict({"masked": ConfigRecord({"words": data})})


def errors_from(figures: Floats) -> Errors:
    """Return the errors that the last figures of a sum hold."""
    error, reference, series = np.maximum(figures[-ERROR_FIGURES:], 0).tolist()
    return Errors(error, reference, round(series))


def _figures(asked: Message, reply: RecordDict) -> Floats:
    kind = asked.metadata.message_type
    if kind == protocol.TRAIN:
        sent = protocol.unpack_weights(asked.content.array_records["arrays"])
        weights, count, loss, errors = protocol.read_updated(reply, len(sent))
        change = weights.astype(np.float64) - sent
        return np.append(count * np.append(change, [1, loss]), list(vars(errors).values()))
    if kind == protocol.FINALIZE:
        errors = protocol.read_finalized(reply)
        private = model_for(asked).spec.settings.epsilon is not None
        return np.array(list(vars(Errors() if private else errors).values()), np.float64)
    return np.hstack([*reply.metric_records["metrics"].values()]).astype(np.float64)


def _noisy_change(asked: Message, reply: RecordDict, cohort: Cohort) -> I64:
    model, config = model_for(asked), asked.content.config_records["config"]
    sent = protocol.unpack_weights(asked.content.array_records["arrays"])
    change = protocol.unpack_weights(reply.array_records["arrays"]).astype(np.float64) - sent
    change, bound = (
        change[model.shared_places],
        clipping_norm(model, float(str(config["lr-scale"]))),
    )
    if not np.isfinite(change).all():
        change[:] = 0  # a refusal would depend on the data, and carry no noise
    fixed_point(np.array([bound * (1 + 40 * cohort.noise)]), len(cohort.offers))
    share = cohort.noise * bound * UNIT / math.sqrt(len(cohort.offers))
    # Rounding towards zero cannot lengthen the change.
    whole = np.trunc(clipped(change, bound) * UNIT).astype(np.int64)
    return whole + discrete_gaussian(share, len(change))
