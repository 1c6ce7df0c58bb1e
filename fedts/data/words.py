"""Words held in a column of floats, as a covariate known in advance may be.

A word's code is 2**200 * (1 + k / 2**48), where k is the first 48 bits of the SHA-256 of the
normalised word. It depends on the word alone, so sites exchange no vocabulary. It is exact in
float64 and far beyond any measurement, so a value says by itself whether it is a word. Codes can
be compared and copied, but never averaged, interpolated or narrowed to float32.
"""

import hashlib
import re
import unicodedata
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

_BASE, _STEP = 2.0**200, 2.0**152
# pandas reads most of these as a blank, so a file and its frame agree only if they are one word.
_NOTHING = frozenset(("none", "na", "n/a", "#n/a", "<na>", "nan", "null", "-"))

Vocabulary = Mapping[float, str]
"""For some codes, the word as a table spelt it."""


def normalised(word: str) -> str:
    """Return a word without letter case or extra spaces. "none", "NA" and the like become "".

    A whole number loses the ".0" that it gains in a column of floats.
    """
    word = " ".join(unicodedata.normalize("NFKC", word).casefold().split())
    return "" if word in _NOTHING else re.sub(r"^(-?\d+)\.0$", r"\1", word)


def code(word: str) -> float:
    """Return the float that stands for a word. A blank is a word like any other."""
    digest = hashlib.sha256(normalised(word).encode(errors="surrogatepass")).digest()
    return _BASE + int.from_bytes(digest[:6], "big") * _STEP


def is_code(values: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Return whether each value stands for a word. NaN, which marks a gap, does not."""
    values = np.asarray(values, np.float64)
    spare_bits = values.view(np.int64) & 0b1111  # a float64 has 52 bits, and a code uses 48
    return np.asarray((values >= _BASE) & (values < 2 * _BASE) & (spare_bits == 0))


def identities(values: NDArray[np.float64]) -> NDArray[np.int64]:
    """Return the k of each code, from 0 to 2**48 - 1, and -1 for a value that is no code."""
    steps = (np.asarray(values, np.float64) - _BASE) / _STEP
    return np.where(is_code(values), steps, -1).astype(np.int64)


def spelt(values: NDArray[np.float64], vocabulary: Vocabulary) -> NDArray[np.object_]:
    """Return a column of codes as text, with None in gaps.

    A code that `vocabulary` lacks is shown by its k, as in "word 3fa2c1d09b7e".
    """
    distinct, places = np.unique(values, return_inverse=True)
    words = [
        None if k < 0 else vocabulary.get(value, f"word {k:012x}")
        for value, k in zip(distinct.tolist(), identities(distinct).tolist(), strict=True)
    ]
    return np.array(words, object)[places]


def commonest(
    values: NDArray[np.float64], groups: NDArray[np.integer], count: int
) -> NDArray[np.float64]:
    """Return the commonest code in each of `count` groups, which takes the place of a mean.

    `groups` numbers each value's group; those outside 0 to `count` - 1 are ignored. In a tie, the
    word that comes last wins. A group with no code gets NaN.
    """
    used = is_code(values) & (groups >= 0) & (groups < count)
    values, groups = values[used], groups[used].astype(np.int64)
    distinct, words = np.unique(values, return_inverse=True)
    _, pairs, sizes = np.unique(
        groups * len(distinct) + words, return_inverse=True, return_counts=True
    )
    order = np.lexsort((sizes[pairs], groups))
    winners = order[np.diff(groups[order], append=count) > 0]
    chosen = np.full(count, np.nan)
    chosen[groups[winners]] = values[winners]
    return chosen
