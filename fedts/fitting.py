"""Train on a panel by the schedule that the settings name."""

from dataclasses import replace
from pathlib import Path

from fedts.data.panel import Panel
from fedts.errors import SettingsError
from fedts.features import selection
from fedts.features.inputs import kept
from fedts.history import Progress, no_progress
from fedts.inference.fitted import Engine, Fitted
from fedts.inference.verdict import verdict
from fedts.kernels.compiled import is_compiled
from fedts.kernels.rmsprop import descend_cohort
from fedts.models.classes import check_classes
from fedts.models.size import TRAINING_COPIES, check_memory, plain_memory_errors
from fedts.models.spec import DataSummary, ModelSpec, resolve
from fedts.settings import Settings
from fedts.storage.checkpoint import as_begun
from fedts.training.schedules import fit_centralized, fit_local
from fedts.training.warm_start import warm_started
from fedts.workers import available_cores

# A worker takes seconds to start, about as long as one core needs for this many windows.
_WINDOWS_A_WORKER = 300_000
_FREE_HORIZON = 1000


@plain_memory_errors()
def fit(
    panel: Panel,
    settings: Settings,
    progress: Progress = no_progress,
    checkpoint: Path | None = None,
    engine: Engine | None = None,
    summary: DataSummary | None = None,
    init: Fitted | None = None,
) -> Fitted:
    """Train on all of `panel`. A federated run writes the folder `checkpoint`, or resumes it.

    `engine` runs a federation in place of the one that the settings name. `summary` is the panel's,
    if the caller has made it already. Training starts from the shared weights of `init`, if given.
    """
    check_classes(panel.series, settings.classes)
    _check_horizon(panel, settings.h)
    poll, chosen = selection.Poll({}), []
    if init and settings.select is not None:
        panel = kept(panel, init.spec.past_names)
    elif settings.select is not None:
        poll = _poll(panel, settings)
        panel = kept(panel, selection.best(poll.scores, settings.select))
        chosen = selection.describe(poll.scores, panel.past_names, selection.lead_of(settings))
    # The engine is no part of a model or a checkpoint, so either can go on elsewhere.
    summary = replace(summary or DataSummary.of(panel, settings), past_names=panel.past_names)
    spec = resolve(settings.replace(engine="local", ray_address=None), summary)
    spec = warm_started(spec, init) if init else spec
    check_memory(spec, TRAINING_COPIES)
    if checkpoint:
        spec = replace(as_begun(checkpoint, spec), start=spec.start)
    if engine:
        fitted = engine(panel.sites(), spec, progress, checkpoint)
    else:
        fitted = _train(panel, spec, progress, checkpoint, settings)
    notes = [*panel.notes, spec.describe(), *chosen, *poll.notes, *fitted.notes]
    notes += verdict(fitted)
    traffic = {way: count + poll.traffic.get(way, 0) for way, count in fitted.traffic.items()}
    return replace(fitted, notes=notes, traffic=traffic, variate_scores=poll.scores)


def compile_notice() -> list[str]:
    """Return what to tell a user before a fit that must first compile the kernels."""
    notice = "Compiling for this processor, which can take half a minute. Later runs skip this."
    return [] if is_compiled(descend_cohort) else [notice]


def _check_horizon(panel: Panel, h: int) -> None:
    """Refuse a horizon that would take minutes to train on, nearly all of it beyond any data."""
    longest = max(map(len, panel.series))
    if h > (most := max(_FREE_HORIZON, 2 * longest)):
        raise SettingsError(
            f"h is {h:,} steps, but the longest series has {longest:,}, so nothing could be "
            f"learned about most of them. Lower h to {most:,} at most; it counts steps of the data."
        )


def _poll(panel: Panel, settings: Settings) -> selection.Poll:
    """Score the past covariates. Every mode gets the same scores; a federation sends for them."""
    sites, names = panel.sites(), panel.past_names
    selection.check_selection(settings, names)
    if settings.mode == "federated":
        from fedts.federation.engines.simulation import simulate_poll

        return simulate_poll(sites, names, settings)
    terms = settings.h, selection.lead_of(settings), settings.ranking
    by_site = {site: selection.site_scores(held, *terms) for site, held in sites.items()}
    return selection.Poll(selection.pool(names, by_site))


def _train(
    panel: Panel, spec: ModelSpec, progress: Progress, checkpoint: Path | None, asked: Settings
) -> Fitted:
    settings, sites = spec.settings, panel.sites()
    if settings.mode == "centralized":
        return fit_centralized(sites, spec, progress)
    workers = min(settings.workers or _worth_starting(panel, spec), len(sites))
    if settings.mode == "local":
        return fit_local(sites, spec, workers, progress)
    from fedts.federation.engines.simulation import simulate, simulate_on_ray

    if asked.engine == "ray":
        return simulate_on_ray(sites, spec, workers, progress, checkpoint, asked.ray_address)
    return simulate(sites, spec, workers, progress, checkpoint)


def _worth_starting(panel: Panel, spec: ModelSpec) -> int:
    settings = spec.settings
    most = settings.max_batches * settings.batch
    epoch = sum(min(max(len(series), settings.batch), most) for series in panel.series)
    windows = epoch * spec.rounds * spec.fraction * settings.epochs
    return max(min(available_cores(), int(windows / _WINDOWS_A_WORKER)), 1)
