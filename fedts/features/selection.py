"""Choose past covariates with Selego: a site's scores, their pooling, and the common set."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from fedts import console
from fedts.data.compat import user_text
from fedts.data.options import ReadOptions
from fedts.data.panel import Floats, Series, held_back
from fedts.data.read import Source, read_panel
from fedts.data.wording import listed
from fedts.errors import DataError, SettingsError
from fedts.features.selego import score_variates
from fedts.settings import Settings

Scores = dict[str, float]
"""By variate, best first."""


@dataclass(frozen=True)
class Poll:
    """Pooled scores, a note for each client that has no part in them, and the bytes they took."""

    scores: Scores
    notes: list[str] = field(default_factory=list)
    traffic: dict[str, int] = field(default_factory=dict)


def check_selection(settings: Settings, names: Sequence[str]) -> None:
    """Refuse a fit whose `select` cannot be honoured among the past covariates `names`."""
    _check_top(settings.select, "select")
    if not names:
        raise SettingsError(
            "Setting 'select' chooses among past covariates, and there are none. Name the "
            "candidates with past_cols, or offer every other numeric column: --past-cols '*'."
        )
    if settings.epsilon is not None:
        raise SettingsError(
            "Setting 'select' cannot be used with epsilon: the scores carry no noise, so the "
            "chosen set would void the guarantee. Run `fedts select` on public data, and name "
            "its choice in --past-cols."
        )


def lead_of(settings: Settings) -> int:
    """Return the lead in force."""
    return settings.h if settings.lead is None else settings.lead


def site_scores(held: Sequence[Series], h: int, lead: int, ranking: str) -> Floats:
    """Return each past covariate's mean score over a site's series.

    The points that training holds back for validation at horizon `h` are not seen.
    """
    spans = [one.head(len(one) - held_back(len(one), h)) for one in held]
    return _mean(score_variates(one.past, one.y[:, None], lead, ranking) for one in spans)


def pool(names: Sequence[str], by_site: Mapping[str, Floats]) -> Scores:
    """Average the sites' scores, each site counting once. Ties go by name."""
    mean = _mean(by_site[site] for site in sorted(by_site))
    pairs = zip(names, mean.tolist(), strict=True)
    return dict(sorted(pairs, key=lambda pair: (-round(pair[1], 12), pair[0])))


def best(scores: Scores, top: float | None) -> list[str]:
    """Return the first `top` names; below 1 it is a share, rounded down to no fewer than one."""
    if top is not None and top < 1:
        top = max(math.floor(top * len(scores) + 1e-9), 1)
    return list(scores)[: None if top is None else int(top)]


def describe(scores: Scores, kept: Sequence[str], lead: int) -> list[str]:
    """Return sentences that say what was chosen, and whether the scores support it."""
    notes = [f"Selego kept {len(kept):,} of {len(scores):,} at lead {lead}: {listed(list(kept))}."]
    if idle := [name for name in kept if not scores[name]]:
        notes.append(
            f"No event of {listed(idle)} aligns with one of the target, so only the order of "
            "names chose there. Series that are short, constant or very smooth have no events."
        )
    return notes


def score_table(scores: Scores) -> pd.DataFrame:
    """Return the columns variate and score."""
    values = np.array(list(scores.values()), float)
    return pd.DataFrame({"variate": user_text(np.array(list(scores), object)), "score": values})


def select_variates(
    df: Source,
    target_col: str | Sequence[str] | None = None,
    *,
    lead: int = 1,
    top: float | None = None,
    ranking: str = "mean",
    verbose: bool = True,
    **read_options: Any,
) -> pd.DataFrame:
    """Rank variates by how their events align with the targets' `lead` steps later.

    Return variate and score, best first: all, the `top` few, or a share if `top` is below 1.
    Candidates are `past_cols`, or else every other numeric column. `ranking` is "mean" or
    "pagerank". All rows count, so pass only those that a model may learn from.
    """
    if Settings(lead=lead, ranking=ranking).lead is None:
        raise SettingsError("Setting 'lead' must be a whole number, not None.")
    _check_top(top, "top")
    named = [target_col] if isinstance(target_col, str) else list(target_col or ())
    # Further targets are read as covariates, and no covariate may be called y.
    named = sorted(dict.fromkeys(named), key=lambda name: name != "y")
    first, others = next(iter(named), None), named[1:]
    options = ReadOptions.from_dict(read_options)
    offered = dict.fromkeys([*others, *(options.past_cols or ["*"])])
    panel = read_panel(df, options.replace(target_col=first, past_cols=list(offered)))
    is_target = np.array([name in others for name in panel.past_names], bool)
    names = [name for name in panel.past_names if name not in others]
    if not names:
        raise DataError("There is no numeric column beside the target to rank. Add candidates.")
    if lead >= (longest := max(map(len, panel.series))):
        raise SettingsError(f"The lead is {lead:,}, but no series is over {longest:,}. Lower it.")

    def scored(one: Series) -> Floats:
        targets = np.column_stack([one.y, one.past[:, is_target]])
        return score_variates(one.past[:, ~is_target], targets, lead, ranking)

    scores = pool(names, {site: _mean(map(scored, held)) for site, held in panel.sites().items()})
    kept = best(scores, top)
    if verbose:
        console.say([*panel.notes, *describe(scores, kept, lead)])
    return score_table(scores).head(len(kept))


def _check_top(top: Any, name: str) -> None:
    if top is None:
        return
    number = isinstance(top, int | float | np.number) and not isinstance(top, bool)
    if not number or not (0 < top < 1 or (top >= 1 and float(top).is_integer())):
        raise SettingsError(
            f"Setting {name!r} must be a whole number of variates, or a share between 0 and 1 "
            f"such as 0.1, not {top!r}."
        )


def _mean(rows: Iterable[Floats]) -> Floats:
    mean: Floats = np.mean(list(rows), axis=0)
    return mean
