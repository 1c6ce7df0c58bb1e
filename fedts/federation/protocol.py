"""Every message of a run. What is not built here does not cross between hosts.

type          to a client                          from a client
query.score   with `select`: h, lead, ranking      a score for each past covariate
query         spec                                 its name, its example count
train         spec, round, rates, shared weights   its weights, example count, summed errors
evaluate      spec, the final shared weights       summed errors

With `secure_aggregation` the count in a reply to a query is 1 or 0. Every other request also names
a cohort, and its reply is one masked vector: see `sealing`.
"""

import functools
import io
import json
import math
from dataclasses import asdict, replace
from tokenize import TokenError
from typing import Any

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, MetricRecord, RecordDict

from fedts.data.panel import Floats
from fedts.features.selego import HIGHEST_SCORE
from fedts.kernels.compiled import F32
from fedts.models.hybrid import Hybrid
from fedts.models.spec import ModelSpec
from fedts.settings import Settings
from fedts.training.update import Update
from fedts.training.validation import Errors

SCORE, JOIN, TRAIN, FINALIZE = "query.score", "query", "train", "evaluate"
EXAMPLES = "num-examples"


class BadReplyError(Exception):
    """A reply cannot be used; the message completes "rejected because ..."."""


def pack_weights(weights: F32) -> ArrayRecord:
    """Return the weights as a record. One flat array costs a tenth of several named ones."""
    data = b"".join([_header(len(weights)), np.ascontiguousarray(weights, "<f4").data])
    return ArrayRecord({"weights": Array("float32", weights.shape, "numpy.ndarray", data)})


def unpack_weights(record: ArrayRecord) -> F32:
    """Invert `pack_weights`."""
    array = record["weights"]
    size = math.prod(array.shape)
    header = _header(size)
    if array.data.startswith(header) and len(array.data) == len(header) + 4 * size:
        return np.frombuffer(array.data, "<f4", offset=len(header)).copy()
    return array.numpy()


@functools.lru_cache(maxsize=4)
def _header(size: int) -> bytes:
    """Return how numpy's format starts a vector. Writing or parsing it costs more than the copy."""
    start = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        start, {"descr": "<f4", "fortran_order": False, "shape": (size,)}
    )
    return start.getvalue()


def encode_spec(spec: ModelSpec) -> str:
    """Return the spec as it travels. It leaves out the deadline, which may change at a resume."""
    spec = replace(spec, settings=spec.settings.replace(deadline=Settings.deadline))
    return json.dumps(spec.to_dict(), separators=(",", ":"))


@functools.lru_cache(maxsize=4)
def model_of(encoded_spec: str) -> Hybrid:
    """Return the model that a message speaks of."""
    return Hybrid(ModelSpec.from_dict(json.loads(encoded_spec)))


def ask_scores(h: int, lead: int, ranking: str) -> RecordDict:
    """Return the request for Selego's scores."""
    return RecordDict({"config": ConfigRecord({"h": h, "lead": lead, "ranking": ranking})})


def scored(scores: Floats) -> RecordDict:
    """Return the reply to `ask_scores`."""
    return RecordDict({"metrics": MetricRecord({"scores": scores.tolist()})})


def read_scored(content: RecordDict, count: int) -> Floats:
    """Invert `scored`, for `count` variates."""
    scores = _entry(content, "metrics", "scores")
    if not isinstance(scores, list) or len(scores) != count:
        raise BadReplyError(f"it did not send {count:,} scores")
    if not all(0 <= score <= HIGHEST_SCORE * (1 + 1e-9) for score in scores):
        raise BadReplyError(f"its scores were not all between 0 and {HIGHEST_SCORE:.1f}")
    return np.array(scores, np.float64)


def joined(name: str, examples: int) -> RecordDict:
    """Return the reply to a query."""
    return RecordDict(
        {"config": ConfigRecord({"name": name}), "metrics": MetricRecord({EXAMPLES: examples})}
    )


def read_joined(content: RecordDict) -> tuple[str, int]:
    """Invert `joined`."""
    name = _entry(content, "config", "name")
    if not isinstance(name, str):
        raise BadReplyError("it gave no name")
    return name, int(_figure(content, EXAMPLES))


def updated(update: Update) -> RecordDict:
    """Return the reply to a round."""
    figures = {EXAMPLES: update.examples, "loss": update.loss, **vars(update.errors)}
    return RecordDict({"arrays": pack_weights(update.weights), "metrics": MetricRecord(figures)})


def read_updated(content: RecordDict, size: int) -> Update:
    """Invert `updated`, for a model of `size` weights."""
    record = content.get("arrays")
    if not isinstance(record, ArrayRecord) or list(record) != ["weights"]:
        raise BadReplyError("it did not hold the weights")
    try:
        weights = unpack_weights(record)
    except (ValueError, TypeError, EOFError, MemoryError, SyntaxError, TokenError) as error:
        raise BadReplyError("its weights could not be decoded") from error
    if getattr(weights, "shape", None) != (size,) or weights.dtype != np.float32:
        raise BadReplyError(f"its weights were not {size:,} float32 values")
    if not np.isfinite(weights).all():
        raise BadReplyError("its weights were not finite")
    examples = int(_figure(content, EXAMPLES))
    if not examples:
        raise BadReplyError("it trained on no examples")
    return Update(weights, examples, _figure(content, "loss"), read_finalized(content))


def finalized(errors: Errors) -> RecordDict:
    """Return the reply to the final weights."""
    return RecordDict({"metrics": MetricRecord(asdict(errors))})


def read_finalized(content: RecordDict) -> Errors:
    """Invert `settled`."""
    sums = _figure(content, "error"), _figure(content, "reference")
    return Errors(*sums, int(_figure(content, "series")))


def count_bytes(content: RecordDict) -> int:
    """Return the size of a message's payload."""
    return sum(record.count_bytes() for record in content.values())


def _entry(content: RecordDict, record: str, key: str) -> Any:
    """Unlike `content.metric_records` and its kin, this builds no new mapping."""
    try:
        return content[record][key]
    except KeyError:
        return None


def _figure(content: RecordDict, key: str) -> float:
    value = _entry(content, "metrics", key)
    if not isinstance(value, int | float) or not math.isfinite(value) or not 0 <= value < 1e15:
        raise BadReplyError(f"its {key} was {value!r}, not a finite figure of zero or more")
    return float(value)
