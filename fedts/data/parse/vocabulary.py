"""The usual names of columns, and what a cell looks like at a glance."""

import functools
import re
import unicodedata
from typing import Literal

Kind = Literal["empty", "number", "date", "clock", "text"]


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


# Names are in the form that `plain` gives, the likeliest first.
SURE_IDS = _words("uniqueid seriesid seriesname timeseriesid tsid")
_HOLDERS = _words(
    "store shop item sku product client customer site device sensor meter station machine host "
    "atm account location branch region country city ticker symbol entity variable "
    "part article material"
)
HOLDER = re.compile("|".join(_HOLDERS))
IDS = (
    *SURE_IDS,
    "series",
    "itemid",
    "id",
    *(holder + end for holder in _HOLDERS for end in ("id", "", "name", "code", "nbr", "no")),
    *_words("name key code filiale artikel magasin tienda"),
)
TIMES = _words(
    "ds timestamp datetime date time datum fecha data zeitstempel zeit dt ts timeidx timeindex "
    "timestep step period t yearmonth day week month quarter year hour"
)
CLOCKS = _words(
    "time timeofday hour hr hh hourending settlementperiod uhrzeit zeit heure hora ora tijd"
)
PARTS = {  # of a date, in columns of their own
    short: part
    for part, names in {"year": "yy yyyy yr jahr", "month": "mm mo monat", "day": "dd dy"}.items()
    for short in names.split()
}
SURE_TARGETS = _words("y target value")
TARGETS = (
    *SURE_TARGETS,
    *_words("values sales demand load consumption quantity qty units amount count"),
    *_words("wert umsatz menge valeur ventes valor ventas"),
)
# Values that add up, so that a step with no row had none.
TAKINGS = re.compile(
    "sales|sold|quantity|qty|units|amount|count|total|revenue|orders|menge|umsatz|ventes|ventas"
)
USUAL = frozenset((*IDS, *TIMES, *TARGETS))

MISSING = frozenset(
    _words(r"na n/a n.a. n.a nan -nan nat null none nil missing <na> #n/a #na #nv (null) (blank)")
    + _words("\\n ? - -- . .. ... : \u2013 \u2014")
    + _words("#div/0! #value! #ref! #num! #null! #name? #wert!")
    + ("",)
)
# These mean missing only among numbers: in another column they may be an id or a word.
NO_READING = frozenset(
    _words("unavailable unknown undefined invalid error err fault offline timeout nodata")
    + _words("n/e n/d n.d. n.v. k.a. --- ---- * ** *** **** #error #error!")
    + ("no data", "no value", "no reading", "not available", "i/o timeout", "comm fail")
)
NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # from full-width forms
GUARDED = r'^="([^"]*)"$'  # how exports shield 007 from a spreadsheet
# What parts an interval's start from its end, as in "13.05.2024 00:00 - 13.05.2024 01:00".
UNTIL = r"\s+(?:-|to|bis|tot|au?|à)\s+|\s*[" + "\u2013\u2014~" + r"]\s*"
YES = "true|yes|y|ja|wahr|oui|vrai|s[iíì]|verdadero|vero|waar|sim|verdadeiro"
NO = "false|no|n|nein|falsch|non|faux|falso|nee|onwaar|n[aã]o"
UNIT = r"[$€£¥₹₩₽₺%]|R\$|US\$|USD|EUR|GBP|CHF|JPY|SEK|NOK|DKK|PLN|CAD|AUD|INR|kr\.?|zł"

_MONTH_NAMES = {  # English, German, French, Spanish, Italian, Dutch and Portuguese
    "jan": "january januar janvier janv enero ene gennaio gen januari janeiro",
    "feb": "february februar fevrier fevr fev febrero febbraio februari fevereiro",
    "mar": "march marz mrz mars marzo maart mrt marco",
    "apr": "april avril avr abril abr aprile",
    "may": "mai mayo maggio mag mei maio",
    "jun": "june juni juin junio giugno giu junho",
    "jul": "july juli juillet juil julio luglio lug julho",
    "aug": "august aout agosto ago augustus",
    "sep": "september sept septembre septiembre settembre set setembro",
    "oct": "october oktober okt octobre octubre ottobre ott outubro out",
    "nov": "november novembre noviembre novembro",
    "dec": "december dezember dez decembre diciembre dic dicembre dezembro",
}
MONTHS = {name: short for short, names in _MONTH_NAMES.items() for name in (short, *names.split())}
_FILLERS = _words(
    "mon monday tue tues tuesday wed wednesday thu thur thurs thursday fri friday sat saturday "
    "sun sunday st nd rd th of de at 年 月 日"
)

CLOCK = (  # read by both Python and Arrow
    r"(?:\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?(?:\s*[AaPp]\.?[Mm]\b\.?)?|\d{1,2}\s*[AaPp][Mm]\b)"
    r"(?:\s*(?:[Zz]|[A-Z]{2,5})?\s*(?:[+-]\d{1,2}(?::?\d\d)?)?)"
)
_NUMBER = re.compile(
    rf"[-+\u2212\u2013(']*\s*(?:{UNIT})?\s*-?[.,]?\d[\d.,'\u2019\s]*(?:[eE][-+]?\d+)?"
    rf"\s*(?:{UNIT})?[-)]?|-?inf(?:inity)?"
)
_MONTH = "|".join(_MONTH_NAMES)
_DAY = re.compile(
    rf"\d{{1,4}}-\d\d?-\d{{1,4}}|\d{{4}}-\d\d?|\d\d?-\d{{4}}|\d{{4}}-[qwm]-\d\d?(-\d)?"
    rf"|q-\d-\d{{4}}|(\d{{1,4}}-)?({_MONTH})(-\d{{1,4}}){{1,2}}|\d{{4}}-({_MONTH})|\d{{8}}-t-\d+(-z)?"
)
_CLOCK, _TIME_PART = re.compile(CLOCK), re.compile(f"T?{CLOCK}")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[ T]\d\d:\d\d:\d\d)?")
COMPACT_MONTH = r"(19|20)\d\d(0[1-9]|1[0-2])"
COMPACT = re.compile(rf"{COMPACT_MONTH}(0[1-9]|[12]\d|3[01])(([01]\d|2[0-4])([0-5]\d){{0,2}})?")
_DOTTED_CLOCK = re.compile(r"([01]?\d|2[0-4])\.[0-5]\d\.[0-5]\d")
_DOTTED_TIME = re.compile(r"(?<=\S{8})[ T]\d\d?\.\d\d(\.\d\d)?$")
_SUFFIXED = re.compile(r"(.*?\d)\s?((?:[^\W\d_]|[°*†(\[])[^\d]{0,11}[23]?)")
_DOTTED_DAY = re.compile(r"\d\d?\.\d\d?\.\d\d(\d\d)?|\d{4}\.\d\d?\.\d\d?")


def _folded(text: str) -> str:
    if text.isascii():
        return text.lower()
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def plain(name: str) -> str:
    """Return a column's name without letter case, punctuation, a number ("3:") or a unit."""
    return re.sub(r"^\d+:|(?<=.)[(\[].*[)\]]$|[\W_]", "", _folded(name.strip()))


def day_words(text: str) -> str:
    """Respell a date with one separator: "Monday, 1st March 2024" becomes "1-mar-2024"."""
    words = re.findall(r"\d+|[^\W\d_]+", _folded(text))
    return "-".join(MONTHS.get(word, word) for word in words if word not in _FILLERS)


@functools.lru_cache(maxsize=1024)
def kind_of(cell: str) -> Kind:
    """Tell what a cell looks like; this finds headers and columns, and parses nothing."""
    cell = cell.strip()
    if cell.lower() in MISSING:
        return "empty"
    if len(cell) > 80:
        return "text"
    if guarded := re.match(GUARDED, cell):  # shielded digits are a code
        return "date" if kind_of(guarded[1]) == "date" else "text"
    if len(ends := re.split(UNTIL, cell)) == 2:
        first, last = map(kind_of, ends)
        if (first, last) in (("date", "date"), ("date", "clock"), ("clock", "clock")):
            return first
    if _ISO.fullmatch(cell):
        return "date"
    if _NUMBER.fullmatch(cell) and not _DOTTED_DAY.fullmatch(_DOTTED_TIME.sub("", cell)):
        return "number"
    if _CLOCK.fullmatch(cell):
        return "clock"
    day = _TIME_PART.sub(" ", _DOTTED_TIME.sub("", cell))
    dated = _DAY.fullmatch(day_words(day)) or (day != cell and re.fullmatch(r"\d{8}\s*", day))
    return "date" if dated else "text"


def is_measure(cell: str) -> bool:
    """Whether a cell is a number with a unit or a flag after it, or shielded as `="12"`."""
    found = re.match(GUARDED, cell := cell.strip()) or _SUFFIXED.fullmatch(cell[:80])
    return bool(found and kind_of(found[1]) == "number" and kind_of(cell) == "text")


def are_dotted_clocks(cells: list[str]) -> bool:
    """Whether cells such as 18.00.00 are times of day: all could be, and one is no date."""
    filled = [cell for cell in cells if cell]
    return all(map(_DOTTED_CLOCK.fullmatch, filled)) and any(
        re.match(r"0?0\.|\d+\.00\.|(1[3-9]|2\d)\.[2-5]", cell) for cell in filled
    )
