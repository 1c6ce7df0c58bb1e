"""The settings that say how to read a table. `fedts.settings.Settings` extends them."""

from dataclasses import dataclass

from fedts.options import Options, option

COVARIATES = ("past_cols", "future_cols", "static_cols")


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """How to read a user's table; whatever is left unset is inferred."""

    id_col: str | None = option(None, "column that names the series")
    time_col: str | None = option(None, "column of time stamps or integer steps")
    target_col: str | None = option(None, "column to forecast")
    site_col: str | None = option(None, "column that names the client which holds each series")
    holidays_col: str | None = option(
        None, "column with each series' country or region of holidays"
    )
    past_cols: tuple[str, ...] = option((), "covariates known only up to the present")
    future_cols: tuple[str, ...] = option((), "covariates known in advance")
    static_cols: tuple[str, ...] = option((), "covariates with one value a series")
    na_values: tuple[str, ...] = option((), "cell values that mean missing, such as -999")
    date_format: str | None = option(None, "strptime format of the time stamps, such as %d/%m/%Y")
    freq: str | None = option(None, "pandas frequency, such as D, B, h, 15min or MS")
    tz: str | None = option(None, "time zone of the stamps, such as Europe/Berlin")
    duplicates: str = option(
        "error",
        "what to do with rows of one series that share a time stamp",
        choices=("error", "sum", "mean", "last"),
    )
    absent: str = option(
        "missing", "what a step with no row stands for", choices=("missing", "zero")
    )
    layout: str = option(
        "auto",
        "long: one column of values; wide: a column a series; days: a column a time of day",
        choices=("auto", "long", "wide", "days"),
    )
    as_is: tuple[str, ...] = option(
        (),
        "guesses not to make; the notes name each that was made",
        choices=("ids", "sentinels", "suffixes", "totals", "turns"),
    )
    decimal: str | None = option(None, "decimal mark of numbers", choices=(".", ","))
    delimiter: str | None = option(None, "what separates cells: one character, tab or space")
    encoding: str | None = option(None, "text encoding of the file, such as cp1250")
    header_row: int | None = option(None, "row that holds the column names; 0 if none does", low=0)
    sheet: str | None = option(None, "name of the worksheet to read")
