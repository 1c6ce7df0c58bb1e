"""What the `holidays` package says: the regions that it knows, and their days as it names them."""

import functools
import warnings
from collections import Counter
from datetime import date
from importlib.metadata import version

from fedts.data.parse.vocabulary import plain
from fedts.errors import SettingsError

Days = tuple[tuple[date, str], ...]
"""Holidays as (date, name), in order. A date may have several names, and a name several dates."""

HOW_TO_NAME = "Give an ISO country code such as GB, or a country and region such as US-CA."


@functools.lru_cache(maxsize=4096)
def region_code(text: str) -> str:
    """Return the one spelling of a region: "de-augsburg" is DE-Augsburg, and "Germany" is DE."""
    import holidays
    from holidays.registry import COUNTRIES

    countries = {plain(names[0]): names[1] for names in COUNTRIES.values()}
    country, _, part = (word.strip() for word in text.partition("-"))
    if plain(text) in countries and len(country) > 2:  # such as Guinea-Bissau
        country, part = text, ""
    country = countries.get(plain(country), country.upper())
    try:
        with warnings.catch_warnings(action="ignore"):
            whole = holidays.country_holidays(country)
            parts = {**whole.subdivisions_aliases, **{own: own for own in whole.subdivisions}}
            spellings = {plain(spelling): own for spelling, own in parts.items()}
            part = part and spellings.get(plain(part), part.upper())
            holidays.country_holidays(country, part or None)
    except (NotImplementedError, TypeError) as error:
        raise SettingsError(f"No holidays are known for {text[:60]!r}. {HOW_TO_NAME}") from error
    return "-".join(filter(None, [getattr(whole, "country", country), part]))


@functools.cache
def listed_days(region: str, year: int) -> Days:
    """Return a year's holidays in English. A country also gets what most of its regions keep."""
    import holidays

    country, _, part = region_code(region).partition("-")

    def kept_in(subdivision: str | None) -> set[tuple[date, str]]:
        with warnings.catch_warnings(action="ignore"):
            found = holidays.country_holidays(country, subdivision, year, language="en_US")
        return {(day, name) for day in found for name in found.get_list(day)}

    parts = () if part else holidays.country_holidays(country).subdivisions
    votes = Counter(day for subdivision in parts for day in kept_in(subdivision))
    most = {day for day, count in votes.items() if 2 * count > len(parts)}
    return tuple(sorted(kept_in(part or None) | most))


def release() -> str:
    """Return the installed release, as in "holidays 0.80"."""
    return f"holidays {version('holidays')}"
