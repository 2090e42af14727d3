"""A search in MLflow: an experiment, a parent run, and one child run per trial."""

import re
from typing import Any

import yaml

from emg.config import Limits
from tuner.effect_study.findings import EffectFindings, findings_of
from tuner.effect_study.table import table_text
from tuner.formatting.csv_text import csv_text
from tuner.reporting.descriptions import role_text
from tuner.reporting.scaling import scaling_charts
from tuner.searching.leaderboard import RankedTrial, ranked_trials, why_behind, winner
from tuner.searching.status import winner_warnings
from tuner.spaces.distribution import label
from tuner.spaces.space import Space
from tuner.store.records import BASELINE, Folder, Scores, Search, TrialRecord, Usability
from tuner.tracking.experiment import Experiment, Metric, parameter_name
from tuner.tracking.parameters import parameters_of
from tuner.tracking.store import experiment_for
from tuner.tracking.views import save_trials_view

_STATUS = {
    "running": "RUNNING",
    "finished": "FINISHED",
    "pruned": "KILLED",
    "stopped": "KILLED",
    "failed": "FAILED",
}


def epoch_metrics(trial: TrialRecord, first: int = 0) -> list[Metric]:
    """The metrics of a trial's epochs from number `first` on.

    Validation scores get the prefix `val_`. With folds or per-user models it is `fold_val_`, since each epoch then
    scores only some of the users, and not the same ones throughout. The training loss then goes first, as MLflow's
    Compare page opens on the first metric that its runs share.
    """
    prefix = "fold_val_" if trial.has_folds else "val_"
    return [
        (name if name == "train_loss" else prefix + name.removeprefix("val_"), value, epoch["time"], step)
        for step, epoch in enumerate(trial.epochs[first:], first + 1)
        for name, value in sorted(epoch.items(), key=lambda item: trial.has_folds and item[0] != "train_loss")
        if name != "time"
    ]


def _figures(scores: Scores, usability: Usability) -> dict[str, float]:
    """A trial's scores, those of each scenario if it played several, and its figures against the limits."""
    figures = dict(scores)
    if len(usability.scenarios) > 1:
        for scenario, own in usability.scenarios.items():
            figures |= {f"{scenario}_{name}": value for name, value in own}
    limited = {name: getattr(usability, name) for name in [*Limits.model_fields, "meets_limits"]}
    return figures | {name: float(value) for name, value in limited.items() if value is not None}


def _run_key(number: int | None, restarts: int) -> str:
    """A trial that is begun anew gets a new run, since MLflow cannot take back a run's metrics."""
    return f"trial-{number}-restart-{restarts}" if restarts else f"trial-{number}"


def latest_run_of(experiment: Experiment, number: int | None) -> str | None:
    """The id of the run that a trial got when it last began, if MLflow has the trial."""
    own = filter(None, (re.fullmatch(rf"trial-{number}(-restart-(\d+))?", key or "") for key in experiment.run_ids))
    restarts = max((int(found[2] or 0) for found in own), default=0)
    return experiment.run_ids.get(_run_key(number, restarts))


def _why(entry: RankedTrial, search: Search, ranked: list[RankedTrial]) -> str:
    """Why the winner stands above higher objectives, or one of those below it. Empty for any other trial."""
    best = winner(ranked)
    if best is None:
        return ""
    if entry is not best:
        why = why_behind(entry, best)
        return f"It is ranked below trial {best.trial.id}, because {why}." if why else ""
    higher = [(each.trial.id, why) for each in ranked if (why := why_behind(each, best))]
    first = [f"Trial {number} has a higher objective, but {why}." for number, why in higher[:1]]
    return " ".join([*first, *winner_warnings(search, ranked)])


class SearchMirror:
    """Keeps a search's MLflow experiment in step with its records."""

    def __init__(self, client: Any, folder: Folder) -> None:
        search = folder.search()
        self.folder = folder
        self.experiment = Experiment(client, experiment_for(client, folder.results, search.name, search.id))
        self.parent = self.experiment.run("search", search.name, search.created)
        self._sent: dict[str, object] = {}
        self._epochs: dict[str, int] = {}
        if self.parent not in self.experiment.deleted_ids:
            about = {
                "data": search.data.name,
                "data_fingerprint": search.data.fingerprint,
                "space": search.source,
            }
            self.experiment.log(self.parent, tags=about | {"kind": "search", "simulated": search.data.simulated})
            client.log_text(self.parent, yaml.safe_dump(search.space, sort_keys=False), "space.yaml")
            self.experiment.log_data(self.parent, search.data, "training")

    def sync(self) -> None:
        search, moment = self.folder.search(), self._latest_ending()
        ranked = ranked_trials(self.folder)
        for entry in sorted(ranked, key=lambda each: each.trial.id):
            self._trial(entry.trial, search)
            run_id = self.experiment.run_ids[_run_key(entry.trial.id, entry.trial.restarts)]
            self.experiment.describe(run_id, role_text(entry.trial))
            if entry.seeds and self._changed(f"confirmed-{entry.trial.id}", entry.scores):
                self.experiment.log(run_id, self._summary(entry, "confirmed_", entry.trial.ended or moment))
        self._order(search, ranked, moment)
        if self.parent not in self.experiment.deleted_ids:
            self._search(search, ranked, moment)

    def _search(self, search: Search, ranked: list[RankedTrial], moment: float) -> None:
        best = winner(ranked)
        if self._changed("search", (search.state, best and best.scores)):
            tags = {"state": search.state, "reason": search.reason, "best_trial": best and best.trial.id}
            self.experiment.log(
                self.parent, self._summary(best, "best_", moment, len(ranked)) if best else [], tags=tags
            )
            if search.state == "finished":
                self.experiment.log_charts(self.parent, scaling_charts(ranked))
            if search.state != "running":
                _log_effects(self.experiment, self.parent, findings_of(self.folder), moment, len(ranked))
            self.experiment.set_status(self.parent, _STATUS[search.state], search.created + search.seconds)
        report = self.folder.report_file
        if report.exists() and self._changed("report", report.stat().st_mtime_ns):
            self.experiment.client.log_artifact(self.parent, str(report))

    def _trial(self, trial: TrialRecord, search: Search) -> None:
        experiment, key = self.experiment, _run_key(trial.id, trial.restarts)
        interrupted = trial.state == "running" and search.state != "running"
        state = "stopped" if interrupted else trial.state
        if key in experiment.delivered and search.revisions and self._changed(f"params-{key}", trial.params):
            experiment.log(experiment.run_ids[key], params=trial.params)  # it has gained those of new keys
        if key in experiment.delivered or not self._changed(key, (state, len(trial.epochs))):
            return
        for restarts in range(trial.restarts) if key not in experiment.run_ids else ():
            if earlier := experiment.run_ids.get(_run_key(trial.id, restarts)):
                experiment.log(earlier, tags={"kind": "replaced"})
        run_id = experiment.run(key, f"trial-{trial.id}", trial.started, self.parent)
        if key not in self._epochs:
            experiment.log_data(run_id, search.data, "training")
        # MLflow's Compare page opens on a run's first metric, which must not be the score of a single fold.
        epochs = 0 if trial.state == "running" and trial.has_folds else len(trial.epochs)
        metrics = epoch_metrics(trial, self._epochs.get(key, 0)) if epochs else []
        params = parameters_of(trial.config) | trial.params | {"seed": trial.seed}
        if trial.state == "running":  # a parameter cannot change, so swept ones wait for their final value
            params = {name: value for name, value in params.items() if name not in trial.sweep}
        elif trial.scores:
            figures = _figures(trial.scores, trial.usability)
            metrics = [(name, value, trial.last_active, 0) for name, value in figures.items()] + metrics
        if trial.state != "running":
            metrics += [(name, float(value), trial.last_active, 0) for name, value in trial.costs.items()]
        tags = {
            "kind": "trial",
            "revision": trial.revision,
            "trial": trial.id,
            "state": state,
            "reason": trial.reason,
            "baseline": trial.id == BASELINE,
            "ensemble_of": trial.ensemble_of or None,
        }
        tags["cross_user"] = trial.config.get("split", {}).get("kind", "users") == "users"
        experiment.log(run_id, metrics, params, tags)
        self._epochs[key] = epochs
        if trial.state == "running":
            experiment.set_status(run_id, _STATUS[state], trial.last_active)
            return
        if trial.users:
            rows = {user: {"user": user, **values} for user, values in trial.users.items()}
            for user, accuracy in trial.scenario_accuracies.items():
                rows[user][f"{search.settings.scenarios}_over_scenarios"] = accuracy
            table = csv_text(rows.values())
            experiment.client.log_text(run_id, table, "validation_users.csv")
        experiment.finish(key, _STATUS[state], trial.last_active)

    def _latest_ending(self) -> float:
        """When a training last ended. It dates the figures that change, since MLflow shows a step's latest value."""
        trainings = self.folder.trials() + self.folder.trials("confirmations")
        return max((each.ended or each.started for each in trainings), default=0)

    def _order(self, search: Search, ranked: list[RankedTrial], moment: float) -> None:
        """Save the view of the trials, best first.

        Ranks also heed confirmation, limits and pruning. Each trial shifts them, so they wait for the search to end.
        The tag `why` explains the ranks that the objectives do not.
        """
        experiment, ended = self.experiment, search.state != "running"
        if not self._changed("order", ended and [each.trial.id for each in ranked]):
            return
        for rank, entry in enumerate(ranked if ended else [], 1):
            point = ("rank", float(rank), moment, len(ranked))
            tags = {"why": _why(entry, search, ranked), "older_code": entry.trial.has_older_code(search.code)}
            experiment.log(experiment.run_ids[_run_key(entry.trial.id, entry.trial.restarts)], [point], tags=tags)
        searched = Space.of(search.space, ring=True).distributions
        save_trials_view(experiment.client, experiment.id, searched, ranked=ended)

    def _changed(self, key: str, value: object) -> bool:
        """Whether `value` differs from what was last sent under `key`.

        After a failed request the whole mirror is made anew, so nothing is wrongly thought sent.
        """
        changed = self._sent.get(key) != value
        self._sent[key] = value
        return changed

    @staticmethod
    def _summary(entry: RankedTrial, prefix: str, moment: float, step: int = 0) -> list[Metric]:
        figures = _figures(entry.scores, entry.usability) if entry.scores else {}
        return [(prefix + name, value, moment, step) for name, value in figures.items()]


def _log_effects(experiment: Experiment, run_id: str, findings: EffectFindings, moment: float, step: int) -> None:
    """Each measured change as the metric `effect/KEY/VALUE`, and all of them as a table and a chart."""
    metrics = [
        (f"effect/{parameter_name(each.key)}/{parameter_name(label(each.value))}"[:250], each.change, moment, step)
        for each in findings.effects
        if each.change is not None
    ]
    if metrics:
        from tuner.reporting.effects_chart import effects_chart  # Matplotlib takes a while to import

        experiment.log(run_id, metrics)
        experiment.client.log_text(run_id, table_text(findings, "csv"), "effects.csv")
        experiment.log_charts(run_id, {"effects": effects_chart(findings)})
