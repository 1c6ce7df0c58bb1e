"""Calendar days from text: one spelling must fit a whole column, and only one reading."""

import re

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from fedts.data.compat import TEXT, read_stamps
from fedts.data.conventions import usual
from fedts.data.io.table import Table
from fedts.data.parse.vocabulary import day_words

Stamps = NDArray[np.datetime64]

# Formats apply to `day_words`. Each group spells dates alike, so its members are rivals.
_GROUPS = (
    ("%Y-%m-%d",),
    ("%d-%b-%Y",),
    ("%b-%d-%Y",),
    ("%Y-%b-%d",),
    ("%d-%m-%Y", "%m-%d-%Y"),
    ("%d-%m-%y", "%m-%d-%y", "%y-%m-%d"),
    ("%d-%b-%y",),
    ("%b-%d-%y",),
    ("%Y-%m",),
    ("%m-%Y",),
    ("%b-%Y",),
    ("%Y-%b",),
    ("%b-%y",),
    ("%G-w-%V-%u",),
)
_ORDERS = {"d": "day first", "m": "month first", "y": "year first"}
NOT_A_DATE = "is not a date. Correct it, or give its spelling with --date-format."


def parse_days(table: Table, name: str, codes: NDArray[np.int32], texts: list[str]) -> Stamps:
    """Return the day of each distinct text; `codes` gives the text of each row, for messages."""
    words = pd.Series([_respelt(text) for text in texts], dtype=TEXT)
    days = np.full(len(words), np.datetime64("NaT", "us"))
    for group in _GROUPS:
        left = np.isnat(days)
        if not left.any():
            break
        readings = {form: _read(words.where(left), form) for form in group}
        covered = np.logical_or.reduce([~np.isnat(read) for read in readings.values()])
        if not covered.any():
            continue
        form = _choose(table, name, codes, texts, readings, covered)
        days[covered] = readings[form][covered]
        if form == "%b-%y" and _days_of_months(days[covered]):
            raise table.refuse(name, covered[codes], "has no year. Write the dates in full.")
        if "%y" in form:
            first, last = np.datetime_as_string(np.sort(days[covered])[[0, -1]], "Y")
            table.note(f"Two-digit years were read as {first} to {last}.")
    if np.isnat(days).any():
        raise table.refuse(name, np.isnat(days)[codes], NOT_A_DATE)
    return days


def _respelt(text: str) -> str:
    words = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", day_words(text))
    words = re.sub(r"^q-(\d)-(\d{4})$", r"\2-q-\1", words)
    words = re.sub(r"-q-([1-4])$", lambda quarter: f"-{int(quarter[1]) * 3 - 2}", words)
    return re.sub(r"(-w-\d+)$", r"\1-1", words.replace("-m-", "-"))


def _read(words: pd.Series, form: str) -> Stamps:
    if "%Y" in form:
        words = words.where(words.str.contains(r"\d{4}"))
    days = pd.Series(read_stamps(words, form))
    if "%y" in form:  # strptime puts 68 in 2068
        ahead = days.dt.year > pd.Timestamp.now().year + 20
        days = days.mask(ahead, days - pd.DateOffset(years=100))
    return days.to_numpy("M8[us]")


def _choose(
    table: Table,
    name: str,
    codes: NDArray[np.int32],
    texts: list[str],
    readings: dict[str, Stamps],
    covered: NDArray[np.bool_],
) -> str:
    """Return the one format among rivals that reads every covered text."""
    misses = {form: np.isnat(read) & covered for form, read in readings.items()}
    fitting = [form for form, missed in misses.items() if not missed.any()]
    if not fitting:
        form = min(misses, key=lambda form: int(misses[form].sum()))
        problem = f"is not a date with the {_ORDERS[form[1]]}, as others are. Spell them alike."
        raise table.refuse(name, misses[form][codes], problem)
    # Dates with another separator may come from another program, so the habit does not apply.
    mark = found[1] if (found := re.search(r"\d(\D+)\d", texts[int(covered.argmax())])) else "-"
    question = f"order of dates with {mark}"
    convention = [
        form for form in fitting if _ORDERS.get(form[1]) == usual(table.conventions, question)
    ]
    if len(fitting) > 1 and convention:
        table.note(f"Dates are read with the {_ORDERS[convention[0][1]]}, as when fitting.")
        return convention[0]
    # Most dates such as 13/01/24 also fit year first, which then scatters them over decades.
    spans = {form: np.ptp(readings[form][covered]) for form in fitting}
    if len(fitting) > 1 and "%y-%m-%d" in fitting and spans["%y-%m-%d"] > min(spans.values()):
        fitting.remove("%y-%m-%d")
    first = readings[fitting[0]]
    differs = np.logical_or.reduce([(readings[form] != first) & covered for form in fitting])
    if differs.any():
        ways = " or ".join(
            f"--date-format {form.replace('-', mark)} ({_ORDERS[form[1]]})" for form in fitting
        )
        problem = f"can be read in more than one order, and no date there settles it. Pass {ways}."
        choices = [{"date_format": form.replace("-", mark)} for form in fitting]
        raise table.refuse(name, differs[codes], problem, choices)
    if len(readings) > 1:
        table.note(f"Dates are read with the {_ORDERS[fitting[0][1]]}.")
        if len(fitting) == 1:
            table.shown.add((question, _ORDERS[fitting[0][1]]))
    return fitting[0]


def _days_of_months(days: Stamps) -> bool:
    """Whether "Jan-01, Jan-02, ..." counts days: the month mostly stays as the number moves."""
    months = days.astype("M8[M]").astype(np.int64) % 12
    return len(days) > 2 and bool((np.diff(months) == 0).mean() > 0.8)
