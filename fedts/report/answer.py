"""The report's answer in words, computed from the scores."""

import math
from dataclasses import dataclass

from fedts.evaluation.bootstrap import Gap, paired_gap
from fedts.evaluation.names import SCHEDULES, SCORES
from fedts.report.run import METRIC_NAMES, Run

_MINUS = "\N{MINUS SIGN}"
_RIVALS = {"Centralized": "pooling the data", "Local": "each client training alone"}
_SHORT = {"Centralized": "pooling the data", "Local": "training alone"}
_SUBJECTS = {"Federated": "federation", "Centralized": "pooled training", "Local": "training alone"}


@dataclass(frozen=True)
class Finding:
    """A model's error against that of `rival`, in percent of the rival's unless that is zero.

    `role` is what the rival stands for in the answer, such as "the best simple baseline".
    """

    rival: str
    metric: str
    gap: Gap
    role: str = ""

    @property
    def against(self) -> str:
        """The rival in plain words."""
        return _RIVALS.get(self.rival, f"{self.role}, {self.rival}")

    @property
    def unit(self) -> str:
        """What follows each number of `span`."""
        return "%" if self.gap.theirs else ""

    @property
    def span(self) -> tuple[float, float, float]:
        """The lower bound, the difference and the upper bound."""
        gap = self.gap
        factor = 100 / gap.theirs if gap.theirs else 1.0
        return gap.low * factor, gap.difference * factor, gap.high * factor

    @property
    def size(self) -> str:
        """The difference in words, such as "1.2% lower"."""
        change = self.span[1]
        if not change:
            return "the same"
        return f"{_digits(abs(change))}{self.unit} {'higher' if change > 0 else 'lower'}"

    @property
    def interval(self) -> str:
        """The 95% interval in words, or nothing if there is none."""
        low, _, high = self.span
        if math.isnan(low):
            return ""
        ends = (f"{_MINUS if v < 0 else '+'}{_digits(abs(v))}{self.unit}" for v in (low, high))
        return " to ".join(ends)

    @property
    def outcome(self) -> str:
        """One of win, loss, tie and unknown."""
        if self.gap.clear:
            return "win" if self.gap.high < 0 else "loss"
        return "unknown" if math.isnan(self.gap.low) else "tie"

    @property
    def noise(self) -> str:
        """Whether the difference exceeds the noise, in words."""
        words = {"unknown": "too few series to tell from noise", "tie": "within the noise"}
        return words.get(self.outcome, "beyond the noise")

    @property
    def scores(self) -> str:
        """Both means, such as "MASE 0.812 against 0.830"."""
        ours, theirs = self.shown(self.gap.ours), self.shown(self.gap.theirs)
        return f"{METRIC_NAMES[self.metric]} {ours} against {theirs}"

    def shown(self, score: float) -> str:
        """Return a score as the table of models has it."""
        return format(score, SCORES[self.metric][1])


def findings(run: Run, metric: str) -> list[Finding]:
    """Set the first leading model against the other schedules and the best baseline by `metric`."""
    subject, *others = run.leading
    rivals = [r if r in SCHEDULES else run.best_baseline(metric) or r for r in others]
    best = "the best baseline that was run" if run.baselines_not_run else "the best simple baseline"
    gaps = {r: paired_gap(run.scores_of(subject), run.scores_of(r), metric) for r in rivals}
    return [
        Finding(rival, metric, gap, _SHORT.get(rival, best)) for rival, gap in gaps.items() if gap
    ]


def headline(run: Run, found: list[Finding]) -> str:
    """Return the verdict on federating, against what a client could do without sharing data."""
    if "Federated" not in run.models:
        return "This run has no federated model"
    options = [f for f in found if f.rival != "Centralized"] or found
    if not options:
        return "This run has nothing to set federation against"
    if options[0].outcome == "unknown":
        return "Too few series to tell whether federation helps"
    wins, ties, losses = (
        [f.role for f in options if f.outcome == outcome] for outcome in ("win", "tie", "loss")
    )
    clauses = [f"beats {' and '.join(wins)}"] if wins else []
    if losses:
        clauses.append(f"loses to {' and '.join(losses)}")
    elif ties:
        clauses.append(f"is not clearly different from {' or '.join(ties)}")
    pooled = next((f for f in found if f.rival == "Centralized" and f not in options), None)
    if pooled and pooled.outcome == "loss" and len(wins) == len(options):
        clauses.append("pooling the data is more accurate still")
    return f"Federation {', but '.join(clauses)}"


def sentences(run: Run, found: list[Finding], checks: list[Finding]) -> list[str]:
    """Return the differences and whether they exceed the noise, or why there are none.

    `checks` are the findings by a second score, which are named where they undo a clear one.
    """
    subject = run.leading[0]
    if run.by_series.isna().all(axis=None):
        return ["No held-back point has a value, so no model could be scored."]
    if subject not in SCHEDULES:
        return [f"Only baselines were run, and {subject} has the lowest error."]
    if not found:
        return [f"Only {subject} was scored. Leave out --models to run its rivals too."]
    first, *rest = found
    lines = [
        (
            f"Against {first.against}, the error of {_SUBJECTS[subject]} is {first.size} "
            f"({first.scores})."
        )
    ]
    if rest:
        clauses = (f"{f.size} against {f.against} ({f.shown(f.gap.theirs)})" for f in rest)
        lines.append(f"It is {', and '.join(clauses)}.")
    clear = {one.role: one.outcome for one in found if one.gap.clear}
    doubts = [one for one in checks if clear.get(one.role, one.outcome) != one.outcome]
    verdict = _noise(found)
    if doubts:
        verdict += f"; {METRIC_NAMES[doubts[0].metric]} does not confirm it for {_rivals(doubts)}"
    return [*lines, f"{verdict}."]


def caveats(run: Run) -> list[str]:
    """Return what qualifies the answer: its models' fallbacks, and baselines that were not run."""
    fallbacks = run.fallbacks["fallback"]
    named = dict.fromkeys(model for model in (run.leading[0], run.baseline) if model)
    lines = [f"{model} fell back on {fallbacks[model]}." for model in named if fallbacks[model]]
    if run.baseline and run.leading[0] in SCHEDULES and (absent := run.baselines_not_run):
        *first, last = absent
        subject = f"{', '.join(first)} and {last} were" if first else f"{last} was"
        lines.append(f"{subject} not run, and may do better than {run.baseline}.")
    return lines


def _rivals(found: list[Finding]) -> str:
    return " and ".join(_SHORT.get(one.rival, one.rival) for one in found)


def _noise(found: list[Finding]) -> str:
    if any(one.outcome == "unknown" for one in found):
        return "There are too few series to tell a real difference from noise"
    clear = [one for one in found if one.gap.clear]
    if len(clear) in (0, len(found)):
        which = "That difference" if len(found) == 1 else "Each of these differences"
        return f"{which} is {found[0].noise}"
    within = _rivals([one for one in found if not one.gap.clear])
    return f"The difference is beyond the noise against {_rivals(clear)}, but not against {within}"


def _digits(size: float) -> str:
    return f"{size:.1g}" if 1e-4 <= size < 0.05 else f"{size:,.1f}"
