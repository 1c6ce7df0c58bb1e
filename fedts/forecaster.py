"""The public class."""

import numbers
from collections.abc import Iterable, Mapping
from dataclasses import asdict, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from fedts import console, fitting
from fedts.data.future import align_future, future_frame, unseen_words
from fedts.data.holidays.notices import lost_holidays
from fedts.data.options import COVARIATES, ReadOptions
from fedts.data.panel import Series, SeriesId
from fedts.data.read import Source
from fedts.errors import FedtsError, SettingsError
from fedts.features.inputs import read_ahead, read_inputs, read_newer
from fedts.features.selection import score_table
from fedts.files import PathLike
from fedts.history import Round
from fedts.inference.fitted import Fitted
from fedts.inference.forecast import Futures, components, forecast, probabilities
from fedts.inference.gate_scores import gate_table
from fedts.models.spec import DataSummary, resolve
from fedts.settings import Settings, read_toml, run_settings
from fedts.storage import checkpoint as checkpoints
from fedts.storage import model as storage
from fedts.training.new_rows import attach_new_rows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fedts.report.attribution import Explanation

Level = float | Iterable[float] | None


class FederatedForecaster:
    """Forecast many related series with a hybrid ES-LSTM, trained without pooling their data.

    >>> model = FederatedForecaster(h=14).fit(df)  # doctest: +SKIP
    >>> model.predict(level=[80, 95])  # doctest: +SKIP

    `settings` are any of those in docs/settings.md, and override the TOML file `config`.
    `verbose` prints what was inferred, and progress, on standard error. Wherever a method takes
    `df`, it takes a frame, a file, a folder of files or a data set's name.
    """

    def __init__(
        self,
        h: int | None = None,
        *,
        config: PathLike | None = None,
        verbose: bool = True,
        **settings: Any,
    ) -> None:
        values = (read_toml(config) if config else {}) | settings | ({} if h is None else {"h": h})
        self._settings, self.verbose = run_settings(values), verbose
        for name in ("epsilon", "secure_aggregation"):
            if getattr(self._settings, name):
                _need_federation(self._settings, name)
        self._result: Fitted | None = None
        self._checkpoint: Path | None = None

    def __repr__(self) -> str:
        shown = {"h": self._settings.h} | self._settings.changed()
        return f"FederatedForecaster({', '.join(f'{k}={v!r}' for k, v in shown.items())})"

    def fit(
        self,
        df: Source,
        *,
        checkpoint: PathLike | None = None,
        resume: bool = False,
        **read_options: Any,
    ) -> Self:
        """Train from scratch on all of `df`. `read_options`, such as `id_col`, say how to read it.

        A federated run keeps a checkpoint inside the folder `checkpoint` until the model is saved,
        and `resume` continues an interrupted run from it.
        To forecast from newer rows with no new training, pass them to `predict`.
        """
        settings = _reading(self._settings, read_options)
        _check_run(settings, checkpoint, resume=resume)
        panel = read_inputs(df, settings)
        summary = DataSummary.of(panel, settings)
        notes, folder = [*panel.notes, resolve(settings, summary).describe()], None
        lengths = [len(one) for one in panel.series]
        self._say([*notes, *console.extent_lines(lengths, len(panel.sites()), settings.h)])
        if checkpoint is not None and settings.mode == "federated":
            folder, news = checkpoints.prepare(checkpoint, resume=resume)
            if self.verbose or not resume:  # setting a run aside is never silent
                console.say(news)
        self._say(fitting.compile_notice())
        with console.progress_bar(console.UNITS[settings.mode], shown=self.verbose) as progress:
            self._result = fitting.fit(panel, settings, progress, folder, summary=summary)
        self._checkpoint = folder
        self._say(self._result.notes[len(notes) :])
        self._say(console.remark_lines(self.fallbacks))
        return self

    def predict(
        self,
        df: Source | None = None,
        *,
        level: Level = None,
        mean: bool = False,
        futr_df: Source | None = None,
        **read_options: Any,
    ) -> pd.DataFrame:
        """Return unique_id, ds, the median forecast, and bounds for each `level` in percent.

        `mean` adds the expected value, as ESLSTM-mean. Sum that, not the median, to get a total.
        With `df`, forecast its series from their last rows: newer rows of known series, or series
        never seen. Only their private state is fitted, and the model stays as it is. `futr_df`
        holds the covariates known in advance. The frame's `attrs["fallbacks"]` is as `fallbacks`.
        """
        levels = _levels(level)
        fitted, futures = self._ready(df, futr_df, read_options)
        frame = forecast(fitted, levels, futures, mean=mean)
        frame.attrs["fallbacks"] = fitted.remarks()
        return frame

    def components(
        self, df: Source | None = None, *, futr_df: Source | None = None, **read_options: Any
    ) -> pd.DataFrame:
        """Return the forecast beside its level, season, effects, network and blend parts."""
        return components(*self._ready(df, futr_df, read_options))

    def plot(
        self,
        df: Source | None = None,
        *,
        ids: Iterable[SeriesId] | None = None,
        level: Level = (80, 95),
        futr_df: Source | None = None,
        **read_options: Any,
    ) -> "Figure":
        """Draw recent history and the forecast of the series `ids`, or of the first eight."""
        from fedts.report.plots import plot_forecasts

        fitted, futures = self._ready(df, futr_df, read_options)
        frame = forecast(fitted, _levels(level), futures)
        return plot_forecasts(_series(fitted), fitted.spec.timeline, frame, ids)

    def probabilities(self, df: Source | None = None, **read_options: Any) -> pd.DataFrame:
        """Return unique_id, ds and the chance of each of `classes`, in columns such as `p-8`."""
        return probabilities(self._with_new_rows(df, read_options))

    def gates(self, df: Source | None = None, **read_options: Any) -> pd.DataFrame:
        """Return each series' and lag's mean FSF score, its share of time `open`, and gamma."""
        return gate_table(self._with_new_rows(df, read_options))

    def plot_gates(self, df: Source | None = None, **read_options: Any) -> "Figure":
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
        **read_options: Any,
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

    def make_future_dataframe(self, df: Source | None = None, **read_options: Any) -> pd.DataFrame:
        """Return the unique_id and ds rows that `predict` covers, and that `futr_df` must hold."""
        fitted = self._with_new_rows(df, read_options)
        return future_frame(_series(fitted), fitted.spec.timeline, fitted.spec.h)

    def cross_validation(
        self,
        df: Source,
        n_windows: int = 1,
        step_size: int | None = None,
        *,
        level: Level = None,
        **read_options: Any,
    ) -> pd.DataFrame:
        """Return `predict`'s columns, cutoff and y, from a new fit at each of `n_windows` cutoffs.

        Cutoffs are `step_size` steps apart, h by default. The model itself stays as it is.
        """
        from fedts.evaluation.backtest import cross_validate

        settings, levels = _reading(self._settings, read_options), _levels(level)
        panel = read_inputs(df, settings)
        self._say(panel.notes)
        with console.progress_bar(console.UNITS[settings.mode], shown=self.verbose) as progress:
            frame, remarks = cross_validate(panel, settings, n_windows, step_size, levels, progress)
        self._say(console.remark_lines(remarks, "the frame's attrs"))
        frame.attrs["fallbacks"] = remarks
        return frame

    def search(
        self,
        df: Source,
        grid: Mapping[str, Iterable[Any]],
        *,
        metric: str | None = None,
        n_windows: int = 1,
        reserve: int | None = None,
        **read_options: Any,
    ) -> pd.DataFrame:
        """Score each combination in `grid` on a validation span; `attrs["best"]` is the winner.

        The last `reserve` points, h by default, stay unseen. The model itself stays as it is.
        """
        from fedts.evaluation.search import search

        settings = _reading(self._settings, read_options)
        panel = read_inputs(df, settings)
        self._say(panel.notes)
        with console.progress_bar("Combination", shown=self.verbose) as progress:
            table = search(panel, settings, grid, metric, n_windows, reserve, progress)
        self._say(console.remark_lines(table.attrs["left_out"], "the frame's attrs"))
        return table

    def save(self, path: PathLike) -> None:
        """Write the model to a folder. Its `clients` part holds each client's private history."""
        storage.save(self._fitted, path)
        if self._checkpoint:
            checkpoints.discard(self._checkpoint)
            self._checkpoint = None

    @classmethod
    def load(cls, path: PathLike, *, verbose: bool = True) -> Self:
        """Open a saved model."""
        return cls._holding(storage.load(path), verbose)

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

    def _with_new_rows(self, df: Source | None, read_options: dict[str, Any]) -> Fitted:
        spec = self._fitted.spec
        options = _reading(spec.settings, read_options)
        for name in COVARIATES:
            if getattr(options, name) != getattr(spec.settings, name):
                raise SettingsError(f"A model keeps its {name}. Drop that, or fit again with it.")
        if df is None:
            return self._fitted
        if isinstance(df, numbers.Real):
            raise SettingsError(f"The model forecasts {spec.h} steps. For {df}, fit with h={df}.")
        panel = read_newer(df, options, spec.timeline, spec.past_names, _series(self._fitted))
        fitted = attach_new_rows(self._fitted, panel)
        self._say([*fitted.notes, *console.remark_lines(fitted.remarks(), "the frame's attrs")])
        return fitted

    def _ready(
        self, df: Source | None, futr_df: Source | None, read_options: dict[str, Any]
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
            options = _reading(spec.settings, read_options)
            table = read_ahead(futr_df, options, spec.timeline, series)
        futures = align_future(table, series, spec.timeline, spec.h, spec.future_names)
        self._say(unseen_words(futures, series, spec.timeline, spec.future_names))
        return fitted, futures

    def _say(self, lines: Iterable[str]) -> None:
        if self.verbose:
            console.say(lines)


def _series(fitted: Fitted) -> list[Series]:
    return [prepared.series for _, prepared in fitted.jobs()]


def _check_run(settings: Settings, checkpoint: PathLike | None, *, resume: bool) -> None:
    if resume and checkpoint is None:
        raise SettingsError("To resume, name the interrupted run's folder: checkpoint=FOLDER.")
    if resume:
        _need_federation(settings, "resume")


def _need_federation(settings: Settings, name: str) -> None:
    if settings.mode != "federated":
        raise SettingsError(f"Only a federated run has {name}. Drop it, or mode {settings.mode}.")


def _reading(settings: Settings, read_options: dict[str, Any]) -> Settings:
    if not read_options:
        return settings
    for name in read_options.keys() & vars(settings).keys() - vars(ReadOptions()).keys():
        raise SettingsError(f"Set {name} when you make the model: FederatedForecaster({name}=...).")
    return settings.replace(**read_options)


def _levels(level: Level) -> list[float]:
    if level is None:
        return []
    given = list(level) if isinstance(level, Iterable) and not isinstance(level, str) else [level]
    for value in given:
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 1 <= value < 100:
            raise SettingsError(
                f"A level is a percentage from 1 to below 100, such as 80, not {value!r}."
            )
    return sorted({float(value) for value in given})
