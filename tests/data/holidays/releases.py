"""Stand in for another release of the `holidays` package."""

import contextlib
from unittest import mock

import holidays

from fedts.data.holidays import book, days, notices, source
from fedts.data.time import calendar


def _forget():
    for module in (source, days, book, notices, calendar):
        for value in vars(module).values():
            if hasattr(value, "cache_clear"):
                value.cache_clear()


@contextlib.contextmanager
def release_that(rename):
    """Within the block, `rename(date, name)` gives each holiday's name, or None to drop it."""
    get_list = holidays.HolidayBase.get_list

    def changed(self, day):
        return [new for name in get_list(self, day) if (new := rename(day, name))]

    real = holidays.country_holidays

    def country_holidays(*args, **options):
        found = real(*args, **options)
        found.__dict__["get_list"] = lambda day: changed(found, day)
        return found

    _forget()
    try:
        with mock.patch.object(holidays, "country_holidays", country_holidays):
            yield
    finally:
        _forget()
