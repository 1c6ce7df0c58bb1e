"""Find the timeline that time stamps follow, or complete and check the one that a user names."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fedts.data.time import clock
from fedts.data.time.grid import (
    DAY,
    HOUR,
    MINUTE,
    MONTH,
    MONTHS,
    SECOND,
    WEEK,
    WEEKDAYS,
    Even,
    Ints,
    Months,
    join,
    name,
    split,
)
from fedts.data.time.steps import all_of, common_step, jittered_step, mode, usual_phase
from fedts.data.time.timeline import Timeline, time_of_day
from fedts.errors import DataError

_SAMPLE = 50_000


class IrregularError(DataError):
    """No step fits the time stamps."""


@dataclass(frozen=True, eq=False)
class Evidence:
    """All the ticks of a table, and a sample of the pairs of neighbours within a series."""

    ticks: Ints
    before: Ints
    after: Ints
    span: int  # of the longest series
    dated: bool
    tz: str | None

    @classmethod
    def gather(cls, ticks: Ints, bounds: Ints, dated: bool, tz: str | None) -> "Evidence":
        """Sample ticks that are sorted within each series; series i is bounds[i]:bounds[i + 1]."""
        no_pair = ticks[1:] <= ticks[:-1]
        no_pair[bounds[1:-1] - 1] = True
        skipped = np.flatnonzero(no_pair)
        pairs = len(no_pair) - len(skipped)
        at = np.arange(min(pairs, _SAMPLE))
        if pairs > _SAMPLE:  # at random, since a fixed stride could keep time with the data
            at = np.sort(np.random.default_rng(0).integers(pairs, size=_SAMPLE))
        at += np.searchsorted(skipped - np.arange(len(skipped)), at, side="right")  # pair to row
        span = int((ticks[bounds[1:] - 1] - ticks[bounds[:-1]]).max())
        return cls(ticks, ticks[at], ticks[at + 1], span, dated, tz)

    @cached_property
    def gaps(self) -> Ints:
        """The distance within each pair."""
        return self.after - self.before

    @cached_property
    def typical(self) -> int:
        """The median gap, or 0 if no series has two stamps."""
        return int(np.quantile(self.gaps, 0.5, method="lower")) if len(self.gaps) else 0

    @cached_property
    def sample(self) -> Ints:
        """The distinct ticks of the pairs, or some of the table's if there is no pair."""
        if not len(self.gaps):
            return self.ticks[:_SAMPLE]
        return np.sort(pd.unique(np.concatenate([self.before, self.after])))

    @cached_property
    def wall(self) -> Ints:
        """The sample on the wall clock."""
        return clock.to_wall(self.sample, self.tz)

    @cached_property
    def time(self) -> int:
        """The usual time of day."""
        return usual_phase(self.wall, DAY)

    def days(self, ticks: Ints) -> Ints:
        """Return the local day of each tick; one just across midnight goes with its fellows."""
        wall = clock.to_wall(ticks, self.tz)
        if self.time > 21 * HOUR:
            return (wall - (self.time - 21 * HOUR)) // DAY
        return (wall + max(3 * HOUR - self.time, 0)) // DAY


def infer(evidence: Evidence, source: str) -> Timeline:
    """Return the timeline that most stamps follow. The caller finds those that do not."""
    if not evidence.dated:
        step = common_step(evidence.gaps) if evidence.typical else 1
        return phased(Timeline(step), evidence)
    if not evidence.typical:
        raise DataError(
            f"No series in {source} has two different time stamps, so the frequency is unknown. "
            "Add rows, or name it with --freq."
        )
    gaps, commonest = evidence.gaps, mode(evidence.gaps)[0]
    if np.quantile(gaps, 0.25, method="lower") < 0.8 * DAY:
        step = jittered_step(gaps) or common_step(gaps)
        found = _opening_hours(evidence) or Timeline(name(step), evidence.tz)
    elif 0.1 < commonest % DAY / DAY < 0.9 and len(gaps) > 1 and all_of(gaps, commonest):
        found = Timeline(name(commonest), evidence.tz)  # such as 36 hours
    else:
        found = _calendar(evidence)
    if evidence.typical > 20 * found.grid.mean:
        raise IrregularError(f"The time stamps in {source} are irregular: no step fits them.")
    return phased(found, evidence)


def named(freq: str, dated: bool, tz: str | None, source: str) -> Timeline:
    """Return the timeline for --freq, with pandas' anchors, and month starts for M, Q and Y."""
    if freq.strip().isdecimal() == dated:
        raise DataError(
            f"--freq {freq} is a whole number, but {source} has dates. Add a unit, as in {freq}D."
            if dated
            else f"--freq {freq} is for dates, but {source} has integer steps. Give a whole "
            "number, or read the column as dates with --date-format."
        )
    if not dated:
        return Timeline(int(freq))
    Timeline(freq)  # refuses an unknown frequency under the name that the user gave
    count, unit, anchor = split(freq)
    if unit in ("M", "Q", "Y"):
        unit += "E" if anchor else "S"
    return Timeline(join(count, unit, anchor), tz)


def anchored(freq: str, evidence: Evidence, source: str) -> Timeline:
    """Return the timeline for --freq, taking from the data whatever the name leaves open."""
    timeline = named(freq, evidence.dated, evidence.tz, source)
    if evidence.dated:
        count, unit, anchor = split(freq)
        days = evidence.days(evidence.sample)
        if unit == "W" and not anchor:
            timeline = _every_days(7 * count, days, evidence.tz)
        elif unit in ("M", "Q", "Y") and not anchor:
            timeline = _every_months(timeline.grid.stride, days, evidence.tz)[0]
        elif unit == "C":
            timeline = replace(timeline, weekdays=_weekdays(evidence.days(evidence.ticks)))
    return phased(timeline, evidence)


def contradicts(freq: str, timeline: Timeline, evidence: Evidence) -> bool:
    """Whether most stamps miss the weekday, the day of the month or the month that --freq names."""
    grid = timeline.grid
    if not (isinstance(grid, Months) or (isinstance(grid, Even) and grid.closing)):
        return False
    _, unit, anchor = split(freq)
    if unit in ("W", "M", "Q", "Y") and not anchor:
        return False
    days = evidence.days(evidence.sample) * DAY
    if isinstance(grid, Even):
        return bool(np.mean((days - grid.origin) % WEEK == 0) < 0.5)
    grid = Timeline(join(1, unit, anchor)).grid
    numbers = grid.nearest(days, grid.residue if anchor in MONTHS else None)
    return bool(np.mean(grid.point(numbers) == days) < 0.5)


def too_fine(timeline: Timeline, evidence: Evidence) -> bool:
    """Whether the stamps keep steadily to a step of at least two of the timeline's."""
    gaps, least = evidence.gaps, 1.9 * timeline.grid.mean
    if len(evidence.sample) < 5 or not len(gaps) or gaps.min() < least:
        return False
    if np.mean(np.abs(gaps - evidence.typical) <= 0.12 * evidence.typical) < 0.9:
        return False
    try:
        return infer(evidence, "").grid.mean >= least
    except DataError:
        return True


def phased(timeline: Timeline, evidence: Evidence) -> Timeline:
    """Return the timeline with the phase that the data has."""
    grid = timeline.grid
    if not isinstance(grid, Even):
        return replace(timeline, phase=evidence.time if grid.leeway else 0)
    if not grid.local:
        phase = usual_phase(evidence.sample, grid.mean, exact=not evidence.dated)
        return replace(timeline, phase=phase)
    day, _ = mode((evidence.days(evidence.sample) * DAY - grid.origin) % grid.mean)
    return replace(timeline, phase=day + evidence.time)


def _calendar(evidence: Evidence) -> Timeline:
    """Return the timeline of stamps that are a day or more apart."""
    tz, days = evidence.tz, evidence.days(evidence.sample)
    gaps = evidence.days(evidence.after) - evidence.days(evidence.before)
    step = common_step(gaps)
    steady = all_of(gaps, step) and mode(gaps)[0] == step
    if evidence.typical >= 26 * DAY:
        months = common_step(np.rint(gaps * (DAY / MONTH)).astype(np.int64))
        timeline, exact, close = _every_months(months, days, tz)
        by_weekday = split(str(timeline.freq))[1] == "WOM"
        if (exact >= 0.9 and not (by_weekday and np.ptp(gaps) == 0)) or (
            close >= 0.8 and not steady
        ):
            return timeline
    elif 13 * DAY <= evidence.typical <= 18 * DAY and not (steady and step == 14 and len(gaps) > 2):
        for freq in ("SMS-15", "SME-15", "SMS-16"):
            if np.mean(_misses(Timeline(freq), days) == 0) >= 0.8:
                return Timeline(freq, tz)
    if not steady and (near := jittered_step(gaps * DAY)) and near % WEEK == 0:
        step = near // DAY
    if step < 7 and len(_weekdays(days)) < 7:
        days = evidence.days(evidence.ticks)
        if weekdays := _open_days(days, evidence.span // DAY):
            business = weekdays == (0, 1, 2, 3, 4)
            return Timeline("B", tz) if business else Timeline("C", tz, weekdays=weekdays)
    return _every_days(step, days[:_SAMPLE], tz)


def _every_days(step: int, days: Ints, tz: str | None) -> Timeline:
    if step % 7:
        return Timeline(join(step, "D"), tz)
    return Timeline(join(step // 7, "W", WEEKDAYS[mode((days + 3) % 7)[0]]), tz)


def _misses(timeline: Timeline, days: Ints) -> Ints:
    """Return how many days each day is from the nearest day that the timeline has."""
    nearest = timeline.grid.point(timeline.grid.nearest(days * DAY)) // DAY
    return np.asarray(np.abs(nearest - days))


def _every_months(step: int, days: Ints, tz: str | None) -> tuple[Timeline, float, float]:
    """Return the best rule for the day of the month, and the shares of days on it and near it."""
    months = days.astype("M8[D]").astype("M8[M]")
    dates = days - months.astype("M8[D]").view(np.int64) + 1
    date, weekday = mode(dates)[0], WEEKDAYS[mode((days + 3) % 7)[0]]
    count, unit, anchor = step, "M", ""
    if step % 3 == 0:
        count, unit = (step // 3, "Q") if step % 12 else (step // 12, "Y")
        anchor = MONTHS[mode(months.view(np.int64) % 12)[0]]

    def rule(form: str) -> Timeline:
        month = anchor
        if unit == "Q":  # any of four months names the quarters; take the one that pandas does
            month = MONTHS[MONTHS.index(anchor) % 3 + (9 if form.endswith("E") else 0)]
        return Timeline(join(count, form.format(unit), month), tz, date if form == "{}" else None)

    rules = [rule(form) for form in ("{}S", "{}E", "{}", "B{}S", "B{}E")]
    if step == 1 and date <= 28:
        rules.append(Timeline(f"WOM-{(date + 6) // 7}{weekday}", tz))
    best = max(rules, key=lambda timeline: int((_misses(timeline, days) == 0).sum()))
    misses = _misses(best, days)
    return best, float(np.mean(misses == 0)), float(np.mean(misses <= 3))


def _weekdays(days: Ints) -> tuple[int, ...]:
    return tuple(np.flatnonzero(np.bincount((_distinct(days) + 3) % 7)).tolist())


def _distinct(days: Ints) -> Ints:
    low = days.min()
    return np.asarray(np.flatnonzero(np.bincount(days - low)) + low)


def _open_days(days: Ints, span: int) -> tuple[int, ...]:
    """Return the weekdays in use, if the others are absent too steadily for it to be chance.

    `span` is the days that the longest series covers: only within a series is a day absent.
    """
    days = _distinct(days)
    used = _weekdays(days)
    if used == (0, 1, 2, 3, 4):
        return used if span > 4 else ()
    unlikely = (len(used) / 7) ** len(days) < 0.01
    full = len(days) >= 0.9 * np.ptp(days) * len(used) / 7
    return used if 1 < len(used) < 7 and span >= 18 and (unlikely or full) else ()


def _opening_hours(evidence: Evidence) -> Timeline | None:
    """Return a wall-clock timeline, if stamps keep to some hours or days, or follow the clock."""
    tz, step = evidence.tz, mode(evidence.gaps)[0]
    if step < SECOND or step >= DAY or DAY % step or evidence.span < 2 * DAY:
        return None
    drifts = not (evidence.gaps % step == 0).all()
    for ticks in (evidence.sample, evidence.ticks):  # the sample rules most data out quickly
        wall = clock.to_wall(ticks, tz)
        slots, late = np.divmod(wall, step)
        if np.mean(late == (phase := mode(late[:_SAMPLE])[0])) < 0.99:
            return None
        used = np.flatnonzero(np.bincount(slots[late == phase] % (DAY // step))) * step + phase
        pauses = np.diff(used, prepend=used[-1] - DAY)
        widest = int(pauses.argmax())
        closes = bool(pauses[widest] - step >= 2 * HOUR)
        opens, last = (int(used[i]) for i in ((widest, widest - 1) if closes else (0, -1)))
        if not closes:
            opens, last = phase, phase + DAY - step
        days = _distinct((wall - opens) // DAY)
        weekdays = _open_days(days, evidence.span // DAY)
        if not (closes or weekdays or drifts):
            return None
    count = (last - opens) % DAY // step + 1
    if len(days) < 3 or len(evidence.ticks) < 0.6 * count * len(days):
        return None
    timeline = Timeline(name(step), tz, None, weekdays, (time_of_day(opens), time_of_day(last)))
    return None if _meets_clock_change(timeline, step, int(days[0]), int(days[-1])) else timeline


def _meets_clock_change(timeline: Timeline, step: int, first: int, last: int) -> bool:
    """Whether a clock change, up to a year after the data, would skip or repeat whole steps."""
    if not timeline.tz or step > HOUR:
        return False
    days = np.arange(first - 1, last + 367) * DAY
    changes = days[:-1][np.diff(clock.to_wall(days, timeline.tz) - days) != 0]
    near = (changes[:, None] + np.arange(-DAY, 2 * DAY, 15 * MINUTE)).ravel()
    points = timeline.grid.point(timeline.grid.floor(near))
    local = clock.to_stamps(points, None).tz_localize(
        clock.zone(timeline.tz), ambiguous="NaT", nonexistent="NaT"
    )
    return local.hasnans
