"""The ClientApp of a deployment. Its state is on disk, so that it outlasts a crash."""

import shlex
import traceback
from collections.abc import Callable
from dataclasses import replace

from flwr.app import Context, Error, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

from fedts.console import remark_lines
from fedts.data.future import align_future, unseen_words
from fedts.data.holidays.notices import differences
from fedts.data.io.write import write_csv
from fedts.data.panel import Panel, Series
from fedts.errors import DataError, FedtsError, SettingsError, StorageError
from fedts.features.inputs import kept, read_ahead
from fedts.federation import protocol
from fedts.federation.client import model_for, respond, score
from fedts.federation.deploy.agreement import Profile, Terms, read_asked, release_only
from fedts.federation.deploy.folders import PROBLEM, SiteFolder
from fedts.federation.deploy.guard import Guard
from fedts.federation.deploy.keyring import KEPT, Keyring, RefusedError
from fedts.federation.deploy.ledger import Ledger, round_cost
from fedts.federation.deploy.source import Loader, configured, read_site
from fedts.federation.deploy.survey import Survey
from fedts.federation.exchange import REFUSED
from fedts.federation.masking import Cohort
from fedts.federation.sealing import sealed
from fedts.inference.fitted import Fitted
from fedts.inference.forecast import forecast
from fedts.inference.verdict import verdict
from fedts.models.client import Client
from fedts.models.hybrid import Hybrid
from fedts.models.spec import ModelSpec
from fedts.storage.model import check_destination, save
from fedts.storage.site import load_series, save_series, save_state, state_before

LEVELS = (80, 95)
ENVELOPE = "site"
_CLIENT_RAISED, _LONGEST_REASON = 2, 500
# An error's own text may quote data, so it stays in the site's log and one of these is sent.
_TOLD: dict[type[BaseException], str] = {
    DataError: "its data cannot be used",
    SettingsError: "its settings cannot be used",
    StorageError: "its own files cannot be read or written",
}


class Site:
    """Answers one message for the site in `folder`, whose table comes from `load`."""

    def __init__(self, folder: SiteFolder, load: Loader) -> None:
        self.folder, self._load = folder, load
        self._guard: Guard | None = None
        self._series, self._private = (
            folder.state / f"{name}.safetensors" for name in ("series", "private")
        )

    def describe(self, message: Message) -> Message:
        """Read the data and keep it for the run; reply with its profile: counts and sums."""
        if (settings := read_asked(message.content)) is None:
            return Message(release_only(), reply_to=message)
        panel = read_site(self.folder, settings, self._load)
        save_series(self._series, _envelope(message, "run"), panel)
        self.folder.note(*panel.notes, f"Read {len(panel.series):,} series.")
        profile = Profile.of(panel, self.folder.options().h, settings)
        if settings.secure_aggregation:
            least = self._guard.least if self._guard else 1
            profile = replace(profile, offer=self._keyring(message).offer(), least=least)
        return Message(profile.to_content(), reply_to=message)

    def survey(self, message: Message) -> Message:
        """Count the series by length, and add up their evidence."""
        if (settings := read_asked(message.content)) is None:
            raise RefusedError("the coordinator runs another release")
        figures = Survey.of(self._kept(message), settings).to_vector().tolist()
        return Message(RecordDict({"metrics": MetricRecord({"survey": figures})}), reply_to=message)

    def score(self, message: Message) -> Message:
        """Score the past covariates, for Selego."""
        return score(message, self._kept(message).series)

    def work(self, message: Message) -> Message:
        """Join, train or take up the final weights, as a simulated client does.

        A repeated round starts from the state before it, so it gives the same reply and state.
        """
        model, kind = model_for(message), message.metadata.message_type
        name, run, spec = _envelope(message, "name"), _envelope(message, "run"), model.spec
        series = [replace(one, site=name) for one in self._held(run, spec)]
        config = message.content.config_records["config"]
        if kind == protocol.JOIN:
            check_destination(self.folder.path / "model")
            self.folder.note(f"Joining a run of {spec.rounds} rounds as {name}. {spec.describe()}")
            if spec.holiday_book:
                ours = spec.holiday_book, spec.settings.holidays, spec.timeline, series, spec.h
                self.folder.note(*differences(str(config["holidays"]), *ours))
            return respond([message], [Client.of(name, series, spec)])[0]

        turn = int(str(config["server-round"])) if kind == protocol.TRAIN else spec.rounds + 1
        before = state_before(self._private, run, turn, spec)
        client = Client.of(name, series, spec, {k: v.copy() for k, v in before.items()})
        (reply,) = respond([message], [client])
        if kind == protocol.FINALIZE:
            shared = protocol.unpack_weights(message.content.array_records["arrays"])
            self._deliver(Fitted(model, shared, [client], notes=[spec.describe()]))
            return reply
        try:
            protocol.read_updated(reply.content, model.size)
        except protocol.BadReplyError as error:
            self.folder.note(f"{PROBLEM}Round {turn} is undone, because {error}.")
        else:
            save_state(self._private, run, turn, spec, before, client.state())
            self.folder.note(f"Round {turn}/{spec.rounds}: trained.")
        return reply

    def close(self, message: Message) -> Message:
        """Record how the run ended for this site, and remove the run's series and state."""
        failure = None
        if reason := " ".join(str(message.content.config_records["config"]["reason"]).split())[
            :_LONGEST_REASON
        ]:
            failure = f"The coordinator left this site out, because {reason}."
        self.folder.store("outcome", {"failure": failure})
        self.folder.note(PROBLEM + failure if failure else "The run is over.")
        self._series.unlink(missing_ok=True)
        self._private.unlink(missing_ok=True)
        for kind in KEPT:
            self.folder.forget(kind)
        return Message(RecordDict(), reply_to=message)

    def answer(self, step: Callable[["Site", Message], Message], message: Message) -> Message:
        """Run the handler `step`. On failure, log why, and send only the kind of failure."""
        try:
            return self._checked(step, message)
        except RefusedError as error:
            return refusal(self.folder, message, str(error))
        except protocol.BadReplyError as error:  # found on the way to masking it
            return Message(Error(_CLIENT_RAISED, str(error)), reply_to=message)
        except (Exception, SystemExit) as error:  # noqa: BLE001 - Flower would send its text on
            ours = isinstance(error, FedtsError)
            if not ours:
                traceback.print_exc()
            self.folder.note(PROBLEM + (str(error) if ours else f"{type(error).__name__}: {error}"))
            told = _TOLD.get(type(error), "an unexpected error")
            reason = Error(_CLIENT_RAISED, f"{told}; the site's log says more")
            return Message(reason, reply_to=message)

    def _checked(self, step: Callable[["Site", Message], Message], message: Message) -> Message:
        """Hold a request to the policy, run its handler, and mask the reply if it has a cohort."""
        if policy := self.folder.policy():
            self._guard = Guard(self.folder, policy)
            self._guard.check(message)
        if (cohort := Cohort.of(message)) is None:
            return step(self, message)
        keyring = self._keyring(message)
        if (data := keyring.earlier(message, cohort)) is None:
            ledger, count = Ledger(self.folder, policy), len(cohort.offers)
            noisy = cohort.noise and message.metadata.message_type == protocol.TRAIN
            if noisy:
                ledger.check(round_cost(cohort.noise), count)
            reply = step(self, message).content
            if noisy:
                ledger.charge(cohort.run, cohort.noise, count)
            data = keyring.seal(message, reply, cohort)
        return Message(sealed(data), reply_to=message)

    def _keyring(self, message: Message) -> Keyring:
        return Keyring(self.folder, _envelope(message, "run"), _envelope(message, "name"))

    def _kept(self, message: Message) -> Panel:
        if (panel := load_series(self._series, _envelope(message, "run"))) is None:
            raise StorageError(f"{self._series} was removed during the run.")
        return panel

    def _held(self, run: str, spec: ModelSpec) -> tuple[Series, ...]:
        """Return the run's series, with just the past covariates that Selego chose, if it did."""
        stored = load_series(self._series, run)
        whole = stored or read_site(self.folder, spec.settings, self._load)
        panel = whole if spec.settings.select is None else kept(whole, spec.past_names)
        if why := Terms.of(panel).misfit(Terms.of(spec)):
            raise DataError(f"This site does not fit the run: {why}.")
        if stored is None:
            self.folder.note("This run's state is gone, so private training starts afresh.")
            self._private.unlink(missing_ok=True)
            save_series(self._series, run, whole)
        return panel.series

    def _deliver(self, fitted: Fitted) -> None:
        """Write the model, which reads newer data as this site does, and its forecast."""
        options, path = self.folder.options(), self.folder.path
        spec = replace(fitted.spec, settings=fitted.spec.settings.replace(**options.reading()))
        save(replace(fitted, model=Hybrid(spec)), path / "model")
        if spec.settings.epsilon is not None and spec.settings.secure_aggregation:
            spent = Ledger(self.folder, self.folder.policy()).spent
            self.folder.note(f"Over all its runs, this site has spent epsilon {spent:.3g}.")
        self.folder.note(
            *verdict(fitted), *remark_lines(fitted.remarks(), "the model's `fallbacks`")
        )
        futures = None
        if spec.future_names:
            try:
                table, series = None, [prepared.series for _, prepared in fitted.jobs()]
                if options.future:
                    table = read_ahead(path / options.future, spec.settings, spec.timeline, series)
                futures = align_future(table, series, spec.timeline, spec.h, spec.future_names)
            except DataError as error:
                (path / "forecast.csv").unlink(missing_ok=True)  # it is an earlier model's
                how = f"fedts predict {shlex.quote(str(path / 'model'))} --future FILE"
                self.folder.note(f"{PROBLEM}Wrote the model but no forecast; use `{how}`. {error}")
                return
            self.folder.note(*unseen_words(futures, series, spec.timeline, spec.future_names))
        write_csv(forecast(fitted, LEVELS, futures), path / "forecast.csv")
        self.folder.note(f"Wrote model and forecast.csv in {path}.")


def refusal(folder: SiteFolder, message: Message, why: str) -> Message:
    """Log why the site refuses a request, and return the reply that tells the coordinator."""
    folder.note(f"{PROBLEM}Refused a request, because {why}.")
    return Message(Error(_CLIENT_RAISED, f"{REFUSED}{why}"), reply_to=message)


def site_app(load: Loader = configured) -> ClientApp:
    """Return the ClientApp for the folder that the environment names.

    `load` gives every site's table; by default that is whatever its site.toml names.
    """

    def handler(step: Callable[[Site, Message], Message]) -> Callable[[Message, Context], Message]:
        return lambda message, _: Site(SiteFolder.of_this_process(), load).answer(step, message)

    app = ClientApp()
    app.query("describe")(handler(Site.describe))
    app.query("survey")(handler(Site.survey))
    app.query("score")(handler(Site.score))
    app.query("close")(handler(Site.close))
    for register in (app.query(), app.train(), app.evaluate()):
        register(handler(Site.work))
    return app


def _envelope(message: Message, key: str) -> str:
    return str(message.content.config_records[ENVELOPE][key])


app = site_app()
