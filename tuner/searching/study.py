"""Drawing the next trial's parameters with an Optuna sampler, which learns from the records alone."""

import math
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import optuna
from optuna.samplers import BaseSampler
from optuna.trial import TrialState

from emg.errors import InputError
from emg.training.seeds import derived_seed
from tuner.searching.optuna_trials import StudyOfRecords, Translator, suggested
from tuner.searching.pruning import projected_scores
from tuner.spaces.document import Params
from tuner.spaces.samplers import new_sampler
from tuner.spaces.settings import Settings
from tuner.spaces.space import Space
from tuner.store.records import TrialRecord

_RANDOM_DRAWS = 500
_NUDGE = 0.1
_SAMPLER_DRAWS = {"tpe": 20, "gp": 2, "random": 1}  # before it is left to chance; a Gaussian process is slow


class Study:
    """Proposes each trial's parameters."""

    def __init__(self, space: Space, settings: Settings, trials: list[TrialRecord]) -> None:
        """The caller keeps `trials` up to date."""
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        warnings.filterwarnings("ignore", category=optuna.exceptions.ExperimentalWarning)
        self._space, self._settings, self._records = space, settings, trials
        self._translator = Translator(space, settings)
        self._memory = StudyOfRecords(optuna.storages.InMemoryStorage(), "search", self._translator)
        self._points: dict[int, Params | None] = {}
        # A user's sampler may learn as it goes, so it is made only once.
        self._own_sampler = self._sampler(len(trials)) if ":" in settings.sampler else None
        self._exhausted = False

    def point_of(self, record: TrialRecord) -> Params | None:
        """The trial's values of what the space draws. None if it is an ensemble, or the space does not have them."""
        if record.id not in self._points:
            self._points[record.id] = None if record.ensemble_of else self._space.point_of(record.params)
        return self._points[record.id]

    def is_tried(self, point: Params) -> bool:
        return any(record.stands_for_its_point and self.point_of(record) == point for record in self._records)

    def ask(self, allows: Callable[[Params], bool], given: Params | None = None) -> Params | None:
        """Parameters that no trial has had and that `allows` accepts, with those that are `given` if that can be.

        They are the sampler's, or random ones if it finds none. None if there seem to be no others.
        """
        if self._exhausted:
            return None
        number, study = len(self._records), self._memory.study
        fitting = [record for record in self._records if self.point_of(record) is not None]
        for trial in self._memory.update(fitting):
            with suppress(RuntimeError):  # a sampler that has tried all asks `Study.optimize` to stop
                study.sampler.after_trial(study, trial, trial.state, trial.values)
        study.sampler = self._holding(given, self._own_sampler or self._sampler(number))
        asked = self._with_pruned_completed(fitting, study.sampler) if self._settings.sampler == "gp" else study
        for _ in range(_SAMPLER_DRAWS.get(self._settings.sampler, _RANDOM_DRAWS)):
            drawn, favourite = self._draw(asked)
            is_new = not self.is_tried(favourite)
            if is_new and allows(favourite):
                if asked is study:
                    self._memory.known.add(number)
                    self._memory.running[number] = drawn.number
                return favourite
            with suppress(RuntimeError):
                asked.tell(drawn, state=TrialState.FAIL)
            if not (is_new or self._own_sampler):  # it would keep to its favourite
                break
        at_random = optuna.samplers.RandomSampler(derived_seed(self._settings.seed, number))
        for held in (given, None):
            scratch = optuna.create_study(sampler=self._holding(held, at_random))
            for _ in range(_RANDOM_DRAWS):
                _, point = self._draw(scratch)
                for each in (point,) if is_new else (self._nudged(favourite, point), point):
                    if not self.is_tried(each) and allows(each):
                        return each
        self._exhausted = True
        return None

    def _nudged(self, point: Params, towards: Params) -> Params:
        """`point`, with its continuous values moved a little. A sampler may propose the end of a range many times."""
        moved = dict(point)
        for key in point.keys() & towards.keys():
            found = self._space.distributions[key]
            if not found.listed and found.size == math.inf:
                place = (1 - _NUDGE) * found.place(point[key]) + _NUDGE * found.place(towards[key])
                moved[key] = found.nearest(found.at(place))
        return self._space.defaults(but=moved)

    def _draw(self, study: optuna.Study) -> tuple[optuna.Trial, Params]:
        try:
            trial = study.ask()
            return trial, self._space.sample(lambda key, found: found.drawn(key, partial(suggested, trial)))
        except Exception as error:
            if isinstance(error, InputError) or not (self._own_sampler or self._settings.sampler_options):
                raise
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"search.sampler: '{self._settings.sampler}' failed to draw a trial: {cause}") from error

    def _sampler(self, number: int) -> BaseSampler:
        """Each trial has its own seed, so that a resumed search draws what an unbroken one would."""
        settings = self._settings
        seed = derived_seed(settings.seed, number)
        return new_sampler(settings.sampler, settings.sampler_options, seed, settings.startup_trials)

    def _holding(self, values: Params | None, sampler: BaseSampler) -> BaseSampler:
        """`sampler` with some `values` held fixed."""
        return optuna.samplers.PartialFixedSampler(self._translator.params(values)[0], sampler) if values else sampler

    def _with_pruned_completed(self, records: list[TrialRecord], sampler: BaseSampler) -> optuna.Study:
        """A scratch study in which pruned trials have their projected scores, as `GPSampler` ignores them otherwise."""
        scratch = optuna.create_study(directions=self._translator.directions, sampler=sampler)
        for record in records:
            guess = projected_scores(record, self._records) if record.state == "pruned" else None
            if guess or record.state in ("running", "finished"):
                scratch.add_trial(self._translator.trial(record, guess))
        return scratch
