"""What a search's records hold on each contrast: the users' scores at both of its points, seed by seed."""

from collections import defaultdict

from emg.errors import DIVERGED
from emg.evaluation.effects import Estimate, estimate
from tuner.spaces.contrasts import Contrast, Design, Point
from tuner.spaces.document import Params
from tuner.store.records import Search, TrialRecord


class Evidence:
    """The scores of all finished trainings, by the point of the space that each stands for."""

    def __init__(
        self, search: Search, design: Design, trials: list[TrialRecord], confirmations: list[TrialRecord]
    ) -> None:
        self._design, self._goal = design, search.settings.goal
        self._scores: dict[Point, dict[int, dict[str, float]]] = defaultdict(dict)
        self._unfinished: dict[Point, TrialRecord] = {}
        self._diverged: dict[Point, list[int]] = defaultdict(list)
        self._chance = 1 / len(search.data.classes)
        self._points = {trial.id: trial.params for trial in trials if trial.in_space and not trial.ensemble_of}
        for trial in trials:
            if trial.id in self._points:
                self._add(trial, trial.params)
        for confirmation in confirmations:
            if confirmation.repeat_of in self._points:
                self._add(confirmation, self._points[confirmation.repeat_of])

    def estimate(self, contrast: Contrast) -> Estimate | None:
        """A training that diverged has learnt nothing, so it counts as guessing."""
        default = self._scores[self._design.point(contrast.under)]
        guessing = {
            seed: dict.fromkeys(default[seed], self._chance) for seed in self.diverged(contrast) if seed in default
        }
        return estimate(guessing | self._scores[self._design.point(contrast.changes)], default, self._goal)

    def diverged(self, contrast: Contrast) -> list[int]:
        """The seeds with which the contrast's value diverged."""
        return self._diverged[self._design.point(contrast.changes)]

    def was_tried(self, contrast: Contrast) -> bool:
        point = self._design.point(contrast.changes)
        return bool(self._scores[point]) or point in self._unfinished

    def tried_contrasts(self) -> list[Contrast]:
        """The contrasts of the trials that changed one setting alone."""
        changed = [self._design.changes_in(params) for params in self._points.values()]
        contrasts = [(self._design.contrast(*change), changes) for changes in changed for change in changes.items()]
        return [contrast for contrast, changes in contrasts if contrast.changes == changes]

    def obstacle(self, contrast: Contrast) -> str | None:
        """What became of the trial that would have measured the contrast, if there was one."""
        for changes in (contrast.changes, contrast.under):
            point = self._design.point(changes)
            trial = self._unfinished.get(point) or self._unfinished.get(self._design.trained_point(changes))
            if trial and not self._scores[point]:
                ending = {"running": "has not finished", "pruned": "was pruned", "failed": "failed"}[trial.state]
                return f"trial {trial.id} {ending}" + (f": {trial.reason}" if trial.reason else "")
        if self._scores[self._design.point(contrast.changes)] and self._scores[self._design.point(contrast.under)]:
            return "too few users were scored"
        return None

    def _add(self, trial: TrialRecord, params: Params) -> None:
        if trial.state != "finished":
            self._unfinished[self._design.point(params)] = trial
            if DIVERGED in (trial.reason or ""):
                self._diverged[self._design.point(params)].append(trial.seed)
            return
        if not trial.sweep:  # or its own scores are those of the values that scored best
            self._scores[self._design.point(params)][trial.seed] = trial.accuracies
        unswept = {key: value for key, value in params.items() if key not in trial.sweep}
        for swept in trial.sweep_points + trial.variation_points:
            if swept.users:  # records of earlier releases have none
                self._scores[self._design.point(unswept | swept.values)][trial.seed] = swept.users
