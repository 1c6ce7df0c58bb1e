"""The settings that say how to read a table. `fedts.settings.Settings` extends them."""

from dataclasses import dataclass

from fedts.options import Options, option


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """How to read a user's table; whatever is left unset is inferred."""

    id_col: str | None = option(None, "column that names the series")
    time_col: str | None = option(None, "column of time stamps or integer steps")
    target_col: str | None = option(None, "column to forecast")
    site_col: str | None = option(None, "column that names the client which holds each series")
    past_cols: tuple[str, ...] = option((), "covariates known only up to the present")
    future_cols: tuple[str, ...] = option((), "covariates known in advance")
    static_cols: tuple[str, ...] = option((), "covariates with one value a series")
    na_values: tuple[str, ...] = option((), "cell values that mean missing, such as -999")
    date_format: str | None = option(None, "strptime format of the time stamps, such as %d/%m/%Y")
    freq: str | None = option(None, "pandas frequency, such as D, B, h, 15min or MS")
