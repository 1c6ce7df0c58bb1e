"""What follows the numbers of a column: a unit, with or without an SI prefix, or a status flag."""

import re
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fedts.data.conventions import usual
from fedts.data.io.table import Table
from fedts.data.panel import Floats
from fedts.data.wording import listed

_PARTS = r"^(?P<number>[^\pL]*\d(?:[eE][-+]?\d+)?)(?P<suffix>\s*[\pL°*†(\[]\D{0,11}[23]?)$"
# As statistics offices write them: 12 e, 12 bp, 12 (p), 12[r], 12*. A letter needs its space.
_FLAG = re.compile(r"(?:\s+(?:[bcdefinprsuvz]{1,3}|[EPR])|\s*[(\[]\w{1,3}[)\]]|\s*[*†]+)$")
_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}
_PREFIXES |= {"c": 1e-2, "m": 1e-3, "µ": 1e-6, "μ": 1e-6, "u": 1e-6, "n": 1e-9}
_PREFIXES |= {f"{letter}i": 1024.0**power for power, letter in enumerate("KMGT", 1)}
_MULTIPLES = {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "Bil": 1e9, "bn": 1e9}
_MOST = 40


def without_suffixes(
    table: Table, name: str, codes: NDArray[np.int32], words: pa.Array
) -> tuple[pa.Array, Floats | float]:
    """Return a column's distinct `words` as bare numbers, and the factors to one common unit.

    `codes` gives each row's word. A suffix that cannot be explained stays, to be refused as a typo.
    """
    parts = pc.extract_regex(words, _PARTS)
    if parts.null_count == len(words):
        return words, 1.0
    encoded = pc.struct_field(parts, [1]).fill_null("").dictionary_encode()
    suffixes, at = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()
    if len(suffixes) > _MOST:
        return words, 1.0
    # A zero, or a blank that stands as one here, is the same in any unit.
    telling = pc.match_substring_regex(words, "[1-9]").to_numpy(zero_copy_only=False)
    rows = np.bincount(at, np.bincount(codes, minlength=len(at)) * telling, len(suffixes))
    units = [_FLAG.sub("", suffix).strip() for suffix in suffixes]
    if not rows[np.equal(suffixes, "")].any() and _scales({s.strip() for s in suffixes} - {""}):
        units = [suffix.strip() for suffix in suffixes]  # every number has one, as in 5 s and 8 ms
    counts = Counter[str]()
    for unit, count in zip(units, rows, strict=True):
        counts[unit] += int(count)
    question, used = f"unit of {name}", set(+counts)
    fitted = usual(table.conventions, question)
    scales = (fitted and _scales({*used, fitted})) or _scales(used)
    if not scales:
        if "" in used:
            return words, 1.0
        common = counts.most_common(1)[0][0]
        other = (np.not_equal(units, common)[at] & telling)[codes]
        raise table.refuse(name, other, f"is not in {common}, as others are. Convert it.")
    chosen = fitted if fitted in scales else min(scales, key=lambda u: (scales[u] != 1, -counts[u]))
    _note(table, name, suffixes, units, used, chosen or "")
    if chosen:
        table.shown.add((question, chosen))
    factors = np.array([scales.get(unit, 1.0) / scales[chosen or ""] for unit in units])
    return pc.coalesce(pc.struct_field(parts, [0]), words), factors[at]


def _scales(units: set[str]) -> dict[str, float]:
    """Return each unit's multiple of the one that they share; nothing if they share none."""
    if len(units) <= 1:
        return dict.fromkeys(units or [""], 1.0)
    if units <= _MULTIPLES.keys():
        return {unit: _MULTIPLES[unit] for unit in {"", *units}}
    shortest = min(units, key=len)
    for base in filter(None, (shortest, shortest[1:], shortest[2:])):
        prefixes = {unit: unit.removesuffix(base) for unit in units if unit.endswith(base)}
        # A prefix of an area or a volume is squared or cubed with it.
        fits = len(prefixes) == len(units) and not re.match("m[23²³]", base)
        if fits and set(prefixes.values()) <= _PREFIXES.keys():
            return {unit: _PREFIXES[prefix] for unit, prefix in prefixes.items()}
    return {}


def _note(
    table: Table, name: str, suffixes: list[str], units: list[str], used: set[str], chosen: str
) -> None:
    undo = "--as-is suffixes refuses them."
    marks = {s.strip().removeprefix(unit).strip() for s, unit in zip(suffixes, units, strict=True)}
    if marks - {""}:
        table.note(f"Status flags after numbers, such as 'e' for estimated, were dropped; {undo}")
    if others := sorted(used - {chosen}):
        goal = f"converted to {chosen!r}" if chosen else "multiplied out"
        table.note(f"In {name!r}, numbers in {listed(others)} were {goal}; {undo}")
    elif chosen:
        table.note(f"The unit {chosen!r} was dropped from numbers; forecasts are in that unit.")
