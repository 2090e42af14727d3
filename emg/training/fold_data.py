"""One fold made ready: its input frames, fitted scaling and training set."""

import json
from dataclasses import asdict, replace

import numpy as np
import torch

from emg.config import Config, Scenario, Window
from emg.data.isolation import cut_between_parts
from emg.data.outside import outside_cohorts, outside_placement
from emg.data.splits import Fold, limited
from emg.data.store import DataSet
from emg.data.windows import Selection, Windows, labelled_windows, select
from emg.decoding.ensemble import Ensemble
from emg.decoding.pipeline import Pipeline
from emg.errors import InputError
from emg.evaluation.sessions import Part
from emg.fitting.adaptation import Adaptation, TrainingPart
from emg.fitting.kinds import kind_for
from emg.signal.input_cache import InputCache
from emg.signal.preprocessor import Preprocessor, preprocessor_for
from emg.signal.scaling import alike_round_the_ring, fit_scaling
from emg.signal.wild import fit_limit, without_outliers
from emg.training.batches import TrainingSet
from emg.training.distributed import DistributedContext
from emg.training.user_ranking import user_ranking

_AS_RECORDED = Window(rest_thinning=1)
_input_caches: dict[tuple[DataSet, str], InputCache] = {}


def input_cache_for(data: DataSet, preprocessor: Preprocessor) -> InputCache:
    """The input cache of `data`. A process keeps the latest few between trials, with the moments summed so far."""
    key = (data, json.dumps(asdict(preprocessor)))
    if key in _input_caches and not _input_caches[key].unchanged():
        del _input_caches[key]
    if key not in _input_caches:
        if len(_input_caches) >= 6:
            del _input_caches[next(iter(_input_caches))]
        _input_caches[key] = InputCache(data, preprocessor, torch.get_num_threads())
    return _input_caches[key]


def _input_caches_of(ensemble: Ensemble, data: DataSet) -> dict[Pipeline, InputCache]:
    return {each: input_cache_for(without_outliers(data, each.sample_limit), each.preprocessor) for each in ensemble}


class FoldParts:
    """The labelled windows of one fold, and its parts as they are played. `pipeline` and `config` set the windows."""

    data: DataSet
    """With its wild samples replaced, unlike `_recorded`."""
    _recorded: DataSet
    config: Config
    fold: Fold
    seed: int
    context: DistributedContext
    pipeline: Pipeline
    labelled: Windows

    def windows(self, selection: Selection, purpose: str, window_step: int = 1) -> Windows:
        """The labelled windows of `selection`. `purpose` names the part in the error if there are none."""
        windows = select(self.labelled, selection, self.config.window, self.data.rest, window_step)
        if not len(windows):
            raise InputError(
                f"window: no {purpose} window of {self.config.window.length_ms:g} ms fits in a labelled span. "
                "Shorten window.length_ms."
            )
        return windows

    def part(self, ensemble: Ensemble, selection: Selection, steps: dict[Scenario, int]) -> Part:
        """The labelled recordings in `selection`, to be played to `ensemble` with control measured."""
        caches = _input_caches_of(ensemble, self._recorded)
        return Part(ensemble, caches, self.labelled, self.config.window, selection, self.seed, steps)

    def background_part(self, ensemble: Ensemble, selection: Selection, step: int) -> Part:
        """The background recordings in `selection`, of which `ensemble` is to classify every `step`-th window."""
        background = self.data.background
        assert background is not None
        caches = _input_caches_of(ensemble, background)
        labelled = labelled_windows(background, _AS_RECORDED, self.pipeline.preprocessor.grid, selection)
        return Part(ensemble, caches, labelled, _AS_RECORDED, selection, self.seed, {"shuffled": step}, background=True)


class FittedFold(FoldParts):
    """A fold whose `pipeline` was fitted earlier or elsewhere, so that it can only be scored."""

    def __init__(
        self, data: DataSet, config: Config, fold: Fold, seed: int, context: DistributedContext, pipeline: Pipeline
    ) -> None:
        self._recorded, self.data = data, without_outliers(data, pipeline.sample_limit)
        self.config, self.fold, self.seed, self.context, self.pipeline = config, fold, seed, context, pipeline
        self.labelled = labelled_windows(self.data, config.window, pipeline.preprocessor.grid, fold.train)


class FoldData(FoldParts):
    """The data of one fold, and the pipeline whose preprocessing was fitted on its training part.

    For fine-tuning, the fitted parts of the `pretrained` pipeline are kept instead. `ranking` is the order in which
    training users are taken, if the caller has worked it out.
    """

    def __init__(
        self,
        data: DataSet,
        config: Config,
        fold: Fold,
        seed: int,
        context: DistributedContext,
        pretrained: Pipeline | None = None,
        ranking: np.ndarray | None = None,
    ) -> None:
        self._recorded = data = cut_between_parts(data, config.split)
        self._limit = pretrained.sample_limit if pretrained else fit_limit(data, fold.train.spans)
        data = without_outliers(data, self._limit)
        self.data, self.config, self.seed, self.context = data, config, seed, context
        preprocessor = preprocessor_for(config, data)
        if config.split.train_users or config.split.first_reps:
            ranking = self._ranked_users(fold, preprocessor) if ranking is None else ranking
            fold = limited(data, fold, config.split, ranking)
        self.fold = fold
        preprocessor = pretrained.preprocessor if pretrained else preprocessor.fitted(data, fold.train.spans)
        self.input_cache = input_cache_for(data, preprocessor)
        self.labelled = labelled_windows(data, config.window, preprocessor.grid, fold.train)
        training = TrainingPart(self.input_cache, fold.train.spans, self.windows(fold.train, "training"))
        background = self._background()
        adaptation = pretrained.adaptation if pretrained else self._new_adaptation(training)
        self.pipeline = Pipeline(adaptation, [], self._limit)
        self.training = TrainingSet(self.input_cache, training.windows, *adaptation.fit(config, training, background))
        self.outside_spans = np.zeros(0, bool)
        """The spans of the outside users that are trained on."""
        if not pretrained:  # a model that is fine-tuned to one user has learnt from them already
            self.training.outside = self._outside(adaptation)
        if background:
            norms = adaptation.norms(config, background)
            self.training.background = TrainingSet(background.input_cache, background.windows, *norms)

    def _new_adaptation(self, training: TrainingPart) -> Adaptation:
        config, preprocessor = self.config, self.input_cache.preprocessor
        scaling = fit_scaling(config.norm, *training)
        if preprocessor.features and self.input_cache.ring and (config.align.enabled or config.augment.rotation):
            scaling = alike_round_the_ring(scaling, config.norm, preprocessor.placement_orders)
        return kind_for(config, preprocessor)(preprocessor, len(self.data.description.classes), self.data.rest, scaling)

    def _further_part(self, data: DataSet, selection: Selection, window: Window) -> TrainingPart | None:
        """What is trained on of the background or the outside users; None if it has no windows."""
        data, preprocessor = without_outliers(data, self._limit), self.input_cache.preprocessor
        windows = select(labelled_windows(data, window, preprocessor.grid, selection), selection, window, data.rest)
        return TrainingPart(input_cache_for(data, preprocessor), selection.spans, windows) if len(windows) else None

    def _background(self) -> TrainingPart | None:
        """The background activity that is trained on, if there is any."""
        data, fold = self.data.background, self.fold.background
        if not (data and fold and self.config.background_share):
            return None
        return self._further_part(data, fold.train, _AS_RECORDED)

    def _outside(self, adaptation: Adaptation) -> TrainingSet | None:
        """The outside users that are trained on, if there are any. `adaptation` learns from them too."""
        config, own, data = self.config, self.training, self.data.outside
        if not (data and (cohorts := outside_cohorts(self.data, config.outside))):
            return None
        self.outside_spans = data.spans_of(user for cohort in cohorts for user in cohort.users)
        if (part := self._further_part(data, Selection(self.outside_spans), config.window)) is None:
            raise InputError(
                f"outside: no window of {config.window.length_ms:g} ms fits in a labelled span of the outside users. "
                "Shorten window.length_ms, or make outside.share 0."
            )
        placement = 0 if own.placements is None else outside_placement(self.data, self.fold.train.spans, own.placements)
        shift, gain = adaptation.fit_outside(config, part, placement, len(own.users))
        placements = None if own.placements is None else np.full(len(shift), placement)
        return TrainingSet(part.input_cache, part.windows, shift, gain, placements)

    def _ranked_users(self, fold: Fold, preprocessor: Preprocessor) -> np.ndarray:
        """The fold's training users in the configured order, judged on their unprocessed signal."""
        data, window = self.data, self.config.window
        labelled = labelled_windows(data, window.model_copy(update={"variant": "raw"}), preprocessor.grid, fold.train)
        unprocessed = input_cache_for(data, replace(preprocessor, steps=(), features=()))
        return user_ranking(unprocessed, select(labelled, fold.train, window, data.rest), self.config.split)
