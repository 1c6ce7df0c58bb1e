"""Columns that name series or sites."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc
from numpy.typing import NDArray

from fedts.data.io.table import Table
from fedts.data.io.write import unescape
from fedts.data.options import ReadOptions
from fedts.data.parse.vocabulary import NARROW
from fedts.data.wording import listed
from fedts.errors import DataError

_ODD_SPACE = r"[^\S\0-\x7f]"


def labels_of(table: Table, name: str, options: ReadOptions) -> "pd.Categorical[Any]":
    """Return ids as typed: integers stay integers, and all else is text."""
    codes: NDArray[np.integer]
    if table.typed or isinstance(table.frame[name].dtype, pd.CategoricalDtype):
        try:
            codes, found = pd.factorize(table.frame[name])
        except TypeError as error:
            raise DataError(f"In {table.source}, {name!r} must hold text or integers.") from error
        labels = found.tolist()
        if all(isinstance(x, int | np.integer | float) and x % 1 == 0 for x in labels):
            labels = [int(label) for label in labels]
        else:
            labels = [str(label) for label in labels]
    else:
        codes, cells = table.distinct(name)
        labels = [unescape(cell) for cell in cells.to_pylist()]
    if "" in labels or codes.min() < 0:
        blank = np.array([*(label == "" for label in labels), True])[codes]
        raise table.refuse(name, blank, "names no series or site. Fill it in or delete the row.")
    if "ids" not in options.as_is and isinstance(labels[0], str):
        labels = _one_spelling(table, name, labels)
    merged, categories = pd.factorize(pd.Index(labels), sort=True)
    narrow = merged.astype(np.min_scalar_type(-len(labels) - 2))
    own = pc.take(narrow, codes).to_numpy()  # NumPy would first copy all the codes to 64 bits
    return pd.Categorical.from_codes(own, categories, validate=False)


def joined_ids(parts: "list[pd.Categorical[Any]]") -> "pd.Categorical[Any]":
    """Return the ids of several columns as one, such as 7/apples."""
    if len(parts) == 1:
        return parts[0]
    codes, combinations = pd.MultiIndex.from_arrays(parts).factorize()
    labels = pd.Index(["/".join(map(str, combination)) for combination in combinations])
    if labels.has_duplicates:
        twin = labels[labels.duplicated()][0]
        raise DataError(f"Two series would both get the id {twin!r}. Add a column of distinct ids.")
    return pd.Categorical(labels)[codes]


def _one_spelling(table: Table, name: str, labels: list[str]) -> list[str]:
    """Spell alike the ids that look alike: as the model has them, or else in the plainest way."""
    if all(map(str.isascii, (*labels, *table.known_ids))):
        return labels
    chosen: dict[str, str] = {}
    for label in [*sorted(table.known_ids), *sorted(labels, key=lambda x: (x != _seen(x), x))]:
        chosen.setdefault(_seen(label), label)
    respelt = [label if label in table.known_ids else chosen[_seen(label)] for label in labels]
    if merged := sorted({new for new, old in zip(respelt, labels, strict=True) if new != old}):
        table.note(
            f"In {name!r}, spellings that differ only in invisible characters or Unicode form were "
            f"taken as one: {listed(merged)}. --as-is ids keeps them apart."
        )
    return respelt


def _seen(label: str) -> str:
    """Return a label as a reader sees it. Plain spaces around it stay: in a frame they count."""
    shown = "".join(c for c in label if unicodedata.category(c) != "Cf" and c != "\ufe0f")
    shown = unicodedata.normalize("NFC", shown.translate(NARROW))
    return re.sub(_ODD_SPACE, " ", re.sub(rf"^{_ODD_SPACE}+|{_ODD_SPACE}+$", "", shown))
