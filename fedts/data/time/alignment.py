"""Give each row its point on a grid: the one it is on or next to, or the period that holds it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fedts.data.ambiguity import AmbiguityError, Choice, flags
from fedts.data.options import ReadOptions
from fedts.data.rows import Rows, repeated
from fedts.data.time import clock, frequency
from fedts.data.time.frequency import Evidence
from fedts.data.time.gaps import check_gaps
from fedts.data.time.grid import DAY, HOUR, MINUTE, MONTH, SECOND, WEEK, Even, Grid, Ints, Months
from fedts.data.time.steps import usual_phase
from fedts.data.time.timeline import Timeline
from fedts.data.wording import counted, some
from fedts.errors import DataError

_PIECE = 2**14
_PERIODS = {"s": SECOND, "min": MINUTE, "10min": 10 * MINUTE, "h": HOUR, "D": DAY, "W": WEEK}


@dataclass(frozen=True, eq=False)
class Alignment:
    """Each row's point, each series' phase, and the rows that are not exactly on their point.

    `moved` rows are near it, by `furthest` ticks at most. `off` rows are not.
    """

    numbers: Ints
    phases: Ints
    moved: int = 0
    furthest: int = 0
    off: NDArray[np.intp] | None = None


def align(
    rows: Rows,
    evidence: Evidence,
    options: ReadOptions,
    fitted: Timeline | None,
    notes: list[str],
    merge: Choice,
) -> tuple[Timeline, Alignment]:
    """Return the timeline and each row's place on it. `merge` is the advice for combining rows."""
    freq, source, dated = options.freq, rows.source, evidence.dated
    asked = frequency.named(freq, dated, evidence.tz, source) if freq else None
    if (
        fitted
        and asked
        and asked.grid.mean != fitted.grid.mean
        and not (fitted.hours or fitted.weekdays)
    ):
        raise DataError(f"The model's data is {fitted.describe()}, so --freq {freq} cannot apply.")
    merging = asked is not None and options.duplicates != "error"
    try:
        timeline = fitted or (
            frequency.anchored(freq, evidence, source)
            if freq
            else frequency.infer(evidence, source)
        )
    except DataError as error:
        period, length = _period(evidence, takings="absent" in merge)
        irregular = isinstance(error, frequency.IrregularError)
        step = max(length if irregular else evidence.typical, 1)
        check_gaps(rows.ticks, rows.bounds, step, dated, rows.label)
        if not irregular:
            raise
        choice = {"freq": period, **merge}
        mend = f"To gather the rows into periods, pass {flags(choice)} ({_other_rules(merge)})."
        raise AmbiguityError(str(error), mend, [choice]) from None
    if (fitted or asked) and frequency.too_fine(timeline, evidence):
        raise _contradiction(rows, evidence, timeline, None if fitted else freq)
    check_gaps(rows.ticks, rows.bounds, timeline.grid.mean, dated, rows.label)
    wrong = not fitted and freq is not None and frequency.contradicts(freq, timeline, evidence)
    if wrong and not merging:
        raise _contradiction(rows, evidence, timeline, freq)
    alignment = _place(rows.ticks, rows.bounds, timeline, own_phases=not merging)
    crowded = alignment.moved > 0 and bool(
        (repeated(alignment.numbers, rows.bounds) & ~repeated(rows.ticks, rows.bounds)).any()
    )
    if merging and asked and (wrong or crowded or alignment.off is not None):
        timeline = fitted or _on_the_hour(asked, rows.ticks)
        notes.append(f"Rows were gathered into the periods of --freq {freq}.")
        return timeline, _gather(rows.ticks, rows.bounds, timeline)
    if alignment.off is not None:
        raise _off_grid(rows, alignment.off, timeline, merge, fitted=fitted is not None)
    if alignment.moved:
        furthest = alignment.furthest / SECOND
        far = f"{furthest / 3600:.3g} hours" if furthest > 3600 else f"{furthest:.4g} seconds"
        notes.append(
            f"Moved {counted(alignment.moved, 'time stamp')} slightly off the grid to the nearest "
            f"step, by {far} at most."
        )
        if furthest == 3600 and timeline.tz:
            notes.append("If a clock change moved them, name the data's own zone with --tz.")
    return timeline, alignment


def _period(evidence: Evidence, *, takings: bool) -> tuple[str, int]:
    """Return the shortest usual period that mostly holds a row, and its ticks.

    A day with no sale is no reason for weeks.
    """
    typical = (
        min(evidence.typical, DAY) if takings and evidence.typical < WEEK else evidence.typical
    )
    return next((one for one in _PERIODS.items() if typical <= one[1]), ("MS", MONTH))


def _other_rules(merge: Choice) -> str:
    return "or " + ", or ".join(
        rule for rule in ("sum", "mean", "last") if rule != merge["duplicates"]
    )


def _contradiction(
    rows: Rows, evidence: Evidence, timeline: Timeline, freq: str | None
) -> DataError:
    try:
        inferred = frequency.infer(evidence, rows.source)
        actual = f"{inferred.describe()}, frequency {inferred.freq}"
    except DataError:
        actual = "irregular"
    found = f"but {rows.source} is {actual} (row {rows.number(0)} has {rows.stamp(0)})"
    if freq is None:
        return DataError(f"The model's data is {timeline.describe()}, {found}. Fit a model to it.")
    return DataError(
        f"--freq {freq} means {timeline.describe()}, {found}. Leave --freq out to follow the data, "
        "or add --duplicates sum, mean or last to gather the rows into coarser periods."
    )


def _off_grid(
    rows: Rows, off: NDArray[np.intp], timeline: Timeline, merge: Choice, *, fitted: bool
) -> DataError:
    listed = some((f"row {rows.number(at)} ({rows.stamp(at)})" for at in off), len(off))
    whose, finer = ("model's data", "") if fitted else ("data", " give a finer --freq,")
    choice = {"freq": str(timeline.freq), **merge}
    return AmbiguityError(
        f"The {whose} is {timeline.describe()}, but in "
        f"{rows.source}, series {rows.ids[rows.series_of(off[0])]!r} is off that grid at {listed}.",
        f"Correct the time stamps,{finer} or gather the rows into periods with "
        f"{flags(choice)} ({_other_rules(merge)}).",
        [choice],
    )


def _place(ticks: Ints, bounds: Ints, timeline: Timeline, *, own_phases: bool) -> Alignment:
    """Match rows to their nearest points. Series i is ticks[bounds[i]:bounds[i + 1]], sorted.

    With `own_phases`, a series may keep to another minute, time of day or weekday than the rest.
    """
    grid, rows, firsts = timeline.grid, np.diff(bounds), bounds[:-1]
    times = timeline.to_clock(ticks)
    phases = np.full(len(rows), timeline.phase)
    shifted = times - timeline.phase if timeline.phase else times
    if grid.stride == 1 and (exact := _on_points(shifted, grid)) is not None:
        return Alignment(exact, phases)
    numbers, errors = _nearest(shifted, bounds, grid)
    if not errors.any():
        return Alignment(numbers, phases)
    if own_phases and grid.leeway:
        low, high = np.minimum.reduceat(errors, firsts), np.maximum.reduceat(errors, firsts)
        far = np.maximum(-low, high) > grid.tolerance
        steady = (low == high) & (far | (rows > 1))
        phases[steady] = (phases + low)[steady] % grid.leeway
        for series in np.flatnonzero(far & ~steady):
            own = times[bounds[series] : bounds[series + 1]]
            origin = grid.origin if isinstance(grid, Even) else 0
            phase = usual_phase(own - origin, grid.leeway, exact=not timeline.dated)
            misses = np.abs(_nearest(own - phase, np.array([0, len(own)]), grid)[1])
            shared = np.abs(errors[bounds[series] : bounds[series + 1]])
            if (misses > grid.tolerance).sum() < (shared > grid.tolerance).sum():
                phases[series] = phase
            if (misses > grid.tolerance).any():
                break  # the table will be refused for this series
        numbers, errors = _nearest(times - phases.repeat(rows), bounds, grid)
    errors = np.abs(errors)
    off = errors > grid.tolerance
    if isinstance(grid, Months):  # month ends are not late month starts
        off |= (np.minimum.reduceat(errors, firsts) > DAY // 2).repeat(rows)
    if off.any():
        at = np.flatnonzero(off)
        end = bounds[np.searchsorted(bounds, at[0], side="right")]
        return Alignment(numbers, phases, off=at[at < end])
    return Alignment(numbers, phases, int(np.count_nonzero(errors)), int(errors.max()))


def _gather(ticks: Ints, bounds: Ints, timeline: Timeline) -> Alignment:
    """Match rows to the periods that hold them. Days run from local midnight."""
    grid = timeline.grid
    start = timeline.phase // DAY * DAY if grid.local else timeline.phase
    numbers = grid.period(timeline.to_clock(ticks) - start)
    return Alignment(numbers, np.full(len(bounds) - 1, timeline.phase))


def _on_the_hour(timeline: Timeline, ticks: Ints) -> Timeline:
    """Return the timeline with periods that begin at round times on the local clock."""
    if timeline.grid.local or not timeline.tz:
        return timeline
    latest = ticks.max(keepdims=True)
    offset = int((clock.to_wall(latest, timeline.tz) - latest)[0])
    return replace(timeline, phase=-offset % timeline.grid.mean)


def _on_points(times: Ints, grid: Grid) -> Ints | None:
    """Return each row's point if all are exactly on one. It works in pieces that fit the cache."""
    numbers = np.empty_like(times)
    for piece in (slice(at, at + _PIECE) for at in range(0, len(times), _PIECE)):
        numbers[piece] = grid.floor(times[piece])
        if (grid.point(numbers[piece]) != times[piece]).any():
            return None
    return numbers


def _nearest(times: Ints, bounds: Ints, grid: Grid) -> tuple[Ints, Ints]:
    """Return each row's nearest point and its distance; each series chooses its own months."""
    numbers = grid.nearest(times)
    if grid.stride > 1:
        rows, residues = np.diff(bounds), numbers % grid.stride
        chosen = residues[bounds[:-1]]
        for series in np.flatnonzero(np.add.reduceat(residues != chosen.repeat(rows), bounds[:-1])):
            chosen[series] = np.bincount(residues[bounds[series] : bounds[series + 1]]).argmax()
        numbers = grid.nearest(times, chosen.repeat(rows))
    errors = grid.point(numbers)
    return numbers, np.subtract(times, errors, out=errors)
