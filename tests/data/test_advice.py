"""A refusal names the options that make a file readable."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from fedts.cli import build_parser
from fedts.cli.flags import given
from fedts.errors import DataError
from tests.data.exports import DAYS, lines, values


def orders():
    rng, rows = np.random.default_rng(0), ["Name,Email,Id,Created at,Lineitem name,Qty,Price"]
    for number, second in enumerate(np.sort(rng.integers(0, 30 * 86400, 120))):
        stamp = DAYS[0] + pd.Timedelta(seconds=second)
        for k, item in enumerate(rng.choice(["tea", "jam"], rng.integers(1, 4))):
            rows.append(
                f"#{number},c{number % 9}@x,{'' if k else 900 + number},{stamp},{item},1,2.5"
            )
    return "\n".join(rows)


def log():
    seconds = np.random.default_rng(0).exponential(1500, 300).cumsum().round()
    stamps = DAYS[0] + pd.to_timedelta(seconds, "s")
    return lines(
        "when,inside,outside,room", lambda t, y: f"{t},{'jammed' if y > 28.9 else y},{y},a", stamps
    )


BACK = pd.date_range("2023-10-28 22:00", periods=8, freq="h", tz="Europe/Paris").tz_localize(None)
LONG_BACK = pd.date_range("2023-10-27", periods=99, freq="h", tz="Europe/Paris").tz_localize(None)
TWICE = lines("date,sales", lambda t, y: f"{t:%F},{y}", DAYS)
ADVICE = {
    "order lines": (orders(), "--freq D --duplicates sum --absent zero"),
    "four things at once": (
        log().replace("room", "sensor"),
        "--target-col inside --na-values jammed --freq h --duplicates mean",
    ),
    "the order of dates, and a mark": (
        "date|kg\n01/02/2023|1,250\n01/03/2023|2,500\n01/04/2023|3,125",
        "--date-format %d/%m/%Y --decimal .",
    ),
    "clocks go back": (lines("time,kW", lambda t, y: f"{t},{y}", BACK), "--tz Europe/Berlin"),
    "an export twice": (TWICE + TWICE.removeprefix("date,sales"), "--duplicates last"),
    "a spare id": (
        "date,sales,till\n" + "".join(f"{t:%F},{k + t.day},{k}\n" for t in DAYS for k in (1, 2)),
        "--id-col till",
    ),
    "a spare id, and the clocks": (
        "time,kW,way\n" + "".join(f"{t},{k + t.hour},{k}\n" for t in LONG_BACK for k in (1, 2)),
        "--id-col way --tz Europe/Berlin",
    ),
    "rows between the header and the data": (
        TWICE.replace("sales", "sales\nUnit,1\nRelease,2\nNotes,3"),
        "--header-row 4",
    ),
    "a spare clock": (lines("date,load,slot", lambda t, y: f"{t:%F},{y},{t:%R}"), "date,slot"),
    "a name with a quote": ("ds,shop,it's,b c\n1,a,1,2\n2,a,2,3", "--target-col 'b c'"),
}


@pytest.mark.parametrize("case", ADVICE)
def test_one_refusal_names_all_the_options_and_each_set_of_them_works(read, case):
    text, expected = ADVICE[case]
    with pytest.raises(DataError) as caught:
        read(text)
    message = str(caught.value)
    assert expected in message
    assert ("--duplicates" in message) == ("--duplicates" in expected)
    ways = re.split("(?:It reads| or) with: ", message)[1:] or [expected]
    for way in ways:
        options = given(build_parser().parse_args(["inspect", "t.csv", *shlex.split(way)]))
        assert read(text, **options).series


def test_order_lines_are_summed_by_item_also_in_a_later_table(read):
    options = {"freq": "D", "duplicates": "sum", "absent": "zero"}
    panel = read(orders(), **options)
    for table in (panel, read(orders(), panel, **options)):
        sums = {name: y.sum() for name, y in values(table).items()}
        assert sums == {item: orders().count(f",{item},") for item in ("jam", "tea")}
