"""The public class."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, Unpack

import pandas as pd

from fedts import console, fitting
from fedts.data.future import future_frame, unseen_words
from fedts.data.holidays.notices import lost_holidays
from fedts.data.panel import Panel, Series, SeriesId
from fedts.data.read import Source
from fedts.errors import FedtsError, SettingsError
from fedts.features.inputs import read_ahead, read_inputs, read_newer
from fedts.features.selection import score_table
from fedts.files import PathLike
from fedts.history import Round
from fedts.inference.asking import (
    Numbers,
    check_resume,
    first_steps,
    futures_for,
    horizon,
    later_reading,
    levels_of,
    need_federation,
    quantiles_of,
    with_reading,
)
from fedts.inference.fitted import Fitted
from fedts.inference.forecast import Futures, components, forecast, probabilities
from fedts.inference.frames import Schema, as_users, polars_schema
from fedts.inference.gate_scores import gate_table
from fedts.inference.insample import insample
from fedts.keywords import ReadKeywords, SettingsKeywords
from fedts.models.spec import DataSummary, resolve
from fedts.options import spell_out
from fedts.settings import Settings, read_toml, run_settings
from fedts.storage import checkpoint as checkpoints
from fedts.storage import model as storage
from fedts.storage.export import export, open_model
from fedts.training.new_rows import attach_new_rows, keep_rows
from fedts.training.warm_start import warm_started

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fedts.report.attribution import Explanation

Frame = Any
"""A pandas frame; or a polars frame, if the table that was passed or fitted is one."""


class FederatedForecaster:
    """Forecast many related series with a hybrid ES-LSTM, trained without pooling their data.

    >>> model = FederatedForecaster(h=14).fit(df)  # doctest: +SKIP
    >>> model.predict(level=[80, 95])  # doctest: +SKIP

    `settings` are any of those in docs/settings.md, and override the TOML file `config`.
    `verbose` prints what was inferred, and progress, on standard error. Wherever a method takes
    `df`, it takes a pandas or polars frame, an Arrow table, a file, a folder of files or a data
    set's name, and `read_options`, such as `id_col`, say how to read it.
    """

    def __init__(
        self,
        h: int | None = None,
        *,
        config: PathLike | None = None,
        verbose: bool = True,
        **settings: Unpack[SettingsKeywords],
    ) -> None:
        values = (
            (read_toml(config) if config else {}) | dict(settings) | ({} if h is None else {"h": h})
        )
        self._settings, self.verbose = run_settings(values), verbose
        for name in ("epsilon", "secure_aggregation"):
            if getattr(self._settings, name):
                need_federation(self._settings, name)
        self._result: Fitted | None = None
        self._checkpoint: Path | None = None
        self._schema: Schema | None = None  # of the table fitted, if that was polars

    def __repr__(self) -> str:
        shown = {"h": self._settings.h} | self._settings.changed()
        return f"FederatedForecaster({', '.join(f'{k}={v!r}' for k, v in shown.items())})"

    def _repr_html_(self) -> str:
        from fedts.report.card import card

        return card(repr(self), self._result)

    def fit(
        self,
        df: Source,
        *,
        init: "FederatedForecaster | PathLike | None" = None,
        checkpoint: PathLike | None = None,
        resume: bool = False,
        **read_options: Unpack[ReadKeywords],
    ) -> Self:
        """Train on all of `df`: from scratch, or from the shared weights of the model `init`.

        A federated run keeps a checkpoint inside the folder `checkpoint` until the model is saved,
        and `resume` continues an interrupted run from it.
        To forecast from newer rows with no new training, pass them to `predict` or `update`.
        """
        settings = with_reading(self._settings, read_options)
        check_resume(settings, checkpoint, resume=resume)
        panel = read_inputs(df, settings)
        summary = DataSummary.of(panel, settings)
        spec, earlier = resolve(settings, summary), None
        if init is not None:
            earlier = init._fitted if isinstance(init, FederatedForecaster) else open_model(init)
            spec = warm_started(spec, earlier) if settings.select is None else spec
        notes, folder = [*panel.notes, spec.describe()], None
        lengths = [len(one) for one in panel.series]
        self._say([*notes, *console.extent_lines(lengths, len(panel.sites()), settings.h)])
        if checkpoint is not None and settings.mode == "federated":
            folder, news = checkpoints.prepare(checkpoint, resume=resume)
            if self.verbose or not resume:  # setting a run aside is never silent
                console.say(news)
        self._say(fitting.compile_notice())
        with console.progress_bar(console.UNITS[settings.mode], shown=self.verbose) as progress:
            self._result = fitting.fit(
                panel, settings, progress, folder, summary=summary, init=earlier
            )
        self._checkpoint, self._schema = folder, polars_schema(df)
        self._say(self._result.notes[len(notes) :])
        self._say(console.remark_lines(self.fallbacks))
        return self

    def update(self, df: Source, **read_options: Unpack[ReadKeywords]) -> Self:
        """Take in new rows, corrections or new series for good. No network is trained."""
        panel = self._new_rows(df, read_options)
        self._result = keep_rows(self._fitted, panel)
        self._say(panel.notes)
        return self

    def predict(
        self,
        df: Source | None = None,
        *,
        h: int | None = None,
        level: Numbers = None,
        quantiles: Numbers = None,
        mean: bool = False,
        futr_df: Source | None = None,
        own_names: bool = False,
        **read_options: Unpack[ReadKeywords],
    ) -> Frame:
        """Return unique_id, ds, the median forecast, and bounds for each `level` in percent.

        `h` asks for fewer steps than the model has. `quantiles` adds columns such as ESLSTM-q90
        for 0.9, and `mean` the expected value, as ESLSTM-mean: sum that to get a total.
        With `df`, forecast its series from their last rows: newer rows of known series, or series
        never seen. Only their private state is fitted, and the model stays as it is. `futr_df`
        holds the covariates known in advance. `own_names` calls the columns as your table does.
        A pandas frame's `attrs["fallbacks"]` is as `fallbacks`.
        """
        if isinstance(df, numbers.Real) and h is None:  # predict(3), as in statsforecast
            df, h = None, df
        levels, shares, spec = levels_of(level), quantiles_of(quantiles), self._fitted.spec
        fitted, futures = self._ready(df, futr_df, read_options, steps := horizon(h, spec))
        frame = first_steps(
            forecast(fitted, levels, futures, mean=mean, quantiles=shares), steps, spec
        )
        return self._out(frame, df, _series(fitted), own_names, fitted.remarks())

    def predict_insample(
        self,
        df: Source | None = None,
        *,
        own_names: bool = False,
        **read_options: Unpack[ReadKeywords],
    ) -> Frame:
        """Return the history as unique_id, ds and y, beside the model's fitted values.

        Each is a forecast one step ahead, by a model that has trained on that step, so the errors
        flatter it. A series' first points have none.
        """
        fitted = self._with_new_rows(df, read_options)
        return self._out(insample(fitted), df, _series(fitted), own_names)

    def components(
        self,
        df: Source | None = None,
        *,
        futr_df: Source | None = None,
        **read_options: Unpack[ReadKeywords],
    ) -> Frame:
        """Return the forecast beside its level, season, effects, network and blend parts."""
        fitted, futures = self._ready(df, futr_df, read_options)
        return self._out(components(fitted, futures), df, _series(fitted))

    def plot(
        self,
        df: Source | None = None,
        *,
        ids: Iterable[SeriesId] | None = None,
        level: Numbers = (80, 95),
        futr_df: Source | None = None,
        **read_options: Unpack[ReadKeywords],
    ) -> "Figure":
        """Draw recent history and the forecast of the series `ids`, or of the first eight."""
        from fedts.report.plots import plot_forecasts

        fitted, futures = self._ready(df, futr_df, read_options)
        frame = forecast(fitted, levels_of(level), futures)
        return plot_forecasts(_series(fitted), fitted.spec.timeline, frame, ids)

    def probabilities(
        self, df: Source | None = None, **read_options: Unpack[ReadKeywords]
    ) -> Frame:
        """Return unique_id, ds and the chance of each of `classes`, in columns such as `p-8`."""
        fitted = self._with_new_rows(df, read_options)
        return self._out(probabilities(fitted), df, _series(fitted))

    def gates(self, df: Source | None = None, **read_options: Unpack[ReadKeywords]) -> pd.DataFrame:
        """Return each series' and lag's mean FSF score, its share of time `open`, and gamma."""
        return gate_table(self._with_new_rows(df, read_options))

    def plot_gates(
        self, df: Source | None = None, **read_options: Unpack[ReadKeywords]
    ) -> "Figure":
        """Draw `gates`, averaged over the series."""
        from fedts.report.gate import plot_gates

        return plot_gates(self.gates(df, **read_options))

    def explain(
        self,
        df: Source | None = None,
        *,
        ids: Iterable[SeriesId] | None = None,
        cutoffs: int | None = None,
        permutations: int = 4,
        futr_df: Source | None = None,
        **read_options: Unpack[ReadKeywords],
    ) -> "Explanation":
        """Return SHAP values by feature and by lag, for `cutoffs` forecasts of each series."""
        from fedts.evaluation.attribution import attribute
        from fedts.report.attribution import Explanation

        fitted, futures = self._ready(df, futr_df, read_options)
        return Explanation(**vars(attribute(fitted, futures, ids, cutoffs, permutations)))

    def pruned(self, features: Iterable[str] | None = None) -> Self:
        """Return a model trained afresh on `features`: by default, `explain().important()`."""
        from fedts.evaluation.attribution import refit

        unit = console.UNITS[self._settings.mode]
        with console.progress_bar(unit, shown=self.verbose) as progress:
            fitted = refit(self._fitted, features, progress)
        self._say(fitted.notes)
        return self._holding(fitted, self.verbose)

    def make_future_dataframe(
        self,
        df: Source | None = None,
        *,
        h: int | None = None,
        **read_options: Unpack[ReadKeywords],
    ) -> Frame:
        """Return the unique_id and ds rows that `predict` covers, and that `futr_df` must hold."""
        fitted = self._with_new_rows(df, read_options)
        spec, series = fitted.spec, _series(fitted)
        return self._out(future_frame(series, spec.timeline, horizon(h, spec)), df, series)

    def cross_validation(
        self,
        df: Source,
        n_windows: int = 1,
        step_size: int | None = None,
        *,
        level: Numbers = None,
        refit: bool | int = True,
        own_names: bool = False,
        **read_options: Unpack[ReadKeywords],
    ) -> Frame:
        """Return `predict`'s columns, cutoff and y, for each of `n_windows` cutoffs.

        Cutoffs are `step_size` steps apart, h by default. Each gets a new fit; with `refit=False`
        only the first does, and with a number every so many. The model itself stays as it is.
        """
        from fedts.evaluation.backtest import cross_validate

        settings, levels = with_reading(self._settings, read_options), levels_of(level)
        panel = read_inputs(df, settings)
        self._say(panel.notes)
        with console.progress_bar(console.UNITS[settings.mode], shown=self.verbose) as progress:
            asked = n_windows, step_size, levels, progress, refit
            frame, remarks = cross_validate(panel, settings, *asked)
        self._say(console.remark_lines(remarks, "the frame's attrs"))
        return self._out(frame, df, panel.series, own_names, remarks)

    def search(
        self,
        df: Source,
        grid: Mapping[str, Iterable[Any]],
        *,
        metric: str | None = None,
        n_windows: int = 1,
        reserve: int | None = None,
        **read_options: Unpack[ReadKeywords],
    ) -> pd.DataFrame:
        """Score each combination in `grid` on a validation span; `attrs["best"]` is the winner.

        The last `reserve` points, h by default, stay unseen. The model itself stays as it is.
        """
        from fedts.evaluation.search import search

        settings = with_reading(self._settings, read_options)
        panel = read_inputs(df, settings)
        self._say(panel.notes)
        with console.progress_bar("Combination", shown=self.verbose) as progress:
            table = search(panel, settings, grid, metric, n_windows, reserve, progress)
        self._say(console.remark_lines(table.attrs["left_out"], "the frame's attrs"))
        return table

    def save(self, path: PathLike) -> None:
        """Write the model to a folder. Its `clients` part holds each client's private history."""
        storage.save(self._with_new_rows(None, {}), path)
        if self._checkpoint:
            checkpoints.discard(self._checkpoint)
            self._checkpoint = None

    def export(self, path: PathLike) -> None:
        """Write only the shared weights and the settings, for a site that may not see the data."""
        export(self._fitted, path)

    @classmethod
    def load(cls, path: PathLike, *, verbose: bool = True) -> Self:
        """Open a saved model, an export, or a deployment's result. The last two hold no series."""
        return cls._holding(open_model(path), verbose)

    @classmethod
    def _holding(cls, fitted: Fitted, verbose: bool) -> Self:
        model = cls(verbose=verbose, **fitted.spec.settings.to_dict())
        model._result, spec = fitted, fitted.spec
        holidays = spec.calendar_names, spec.holiday_book, spec.settings.holidays
        model._say(lost_holidays(*holidays, _series(fitted)))
        return model

    @property
    def settings(self) -> dict[str, Any]:
        """Every setting; after `fit`, with the values chosen for those that were left open."""
        if self._result is None:
            return self._settings.to_dict()
        spec = self._result.spec
        return {key: getattr(spec, key, value) for key, value in spec.settings.to_dict().items()}

    @property
    def notes(self) -> list[str]:
        """What `fit` inferred from the data, or did to it."""
        return list(self._fitted.notes)

    @property
    def fallbacks(self) -> dict[SeriesId, str]:
        """For each series that was treated specially, what was done and why."""
        return self._fitted.remarks()

    @property
    def variate_scores(self) -> pd.DataFrame:
        """Selego's ranking, best first: variate, score and kept. It is empty without `select`."""
        table = score_table(self._fitted.variate_scores)
        return table.assign(kept=table["variate"].isin(self._fitted.spec.past_names))

    @property
    def history(self) -> pd.DataFrame:
        """A row for each round of training: its loss, validation error, rejections and bytes."""
        rows = [asdict(line) for line in self._fitted.log]
        return pd.DataFrame(rows, columns=[field.name for field in fields(Round)])

    @property
    def _fitted(self) -> Fitted:
        if self._result is None:
            raise FedtsError("The model is not fitted yet. Call `fit(df)`, or `load` a saved one.")
        return self._result

    def _new_rows(self, df: Source, read_options: Mapping[str, Any]) -> Panel:
        spec = self._fitted.spec
        options = later_reading(spec.settings, read_options)
        return read_newer(df, options, spec.timeline, spec.past_names, _series(self._fitted))

    def _with_new_rows(self, df: Source | None, read_options: Mapping[str, Any]) -> Fitted:
        if df is None:
            later_reading(self._fitted.spec.settings, read_options)
            if not self._fitted.clients:
                raise SettingsError(
                    "This model has shared weights and no series. Give it a table: `predict(df)` "
                    "or --data for one forecast, or `update(df)` to keep the series."
                )
            return self._fitted
        fitted = attach_new_rows(self._fitted, self._new_rows(df, read_options))
        self._say([*fitted.notes, *console.remark_lines(fitted.remarks(), "the frame's attrs")])
        return fitted

    def _ready(
        self, df: Source | None, futr_df: Source | None, read_options: Mapping[str, Any], h: int = 0
    ) -> tuple[Fitted, Futures | None]:
        fitted = self._with_new_rows(df, read_options)
        spec, table = fitted.spec, None
        if not spec.future_names:
            if futr_df is not None:
                raise SettingsError(
                    "Future covariates were given, but the model has none. "
                    "Name them when fitting, with future_cols or --future-cols."
                )
            return fitted, None
        series = _series(fitted)
        if futr_df is not None:
            options = with_reading(spec.settings, read_options)
            table = read_ahead(futr_df, options, spec.timeline, series)
        futures = futures_for(table, series, spec, h or spec.h)
        self._say(unseen_words(futures, series, spec.timeline, spec.future_names))
        return fitted, futures

    def _out(
        self,
        frame: pd.DataFrame,
        df: Source | None,
        series: Sequence[Series],
        own_names: bool = False,
        remarks: Mapping[SeriesId, str] | None = None,
    ) -> Frame:
        """Return a frame on `series` in the library of `df`, and if asked under their own names."""
        schema = self._schema if df is None else polars_schema(df)
        if remarks is not None:
            frame.attrs["fallbacks"] = remarks
        return as_users(frame, schema, series, self._settings, own_names=own_names)

    def _say(self, lines: Iterable[str]) -> None:
        if self.verbose:
            console.say(lines)


def _series(fitted: Fitted) -> list[Series]:
    return [prepared.series for _, prepared in fitted.jobs()]


FederatedForecaster.__doc__ = f"{FederatedForecaster.__doc__}\n    Settings:\n" + spell_out(
    FederatedForecaster.__init__, Settings
)
