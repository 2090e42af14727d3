"""One fold made ready: its input frames, fitted scaling and training set."""

import json
from dataclasses import asdict, replace

import numpy as np
import torch

from emg.adaptation.alignment import fit_power_model
from emg.adaptation.memory import SessionFit, fit_population
from emg.config import Config, Window
from emg.data.isolation import cut_between_parts
from emg.data.splits import Fold, limited
from emg.data.store import DataSet
from emg.data.windows import Selection, Windows, labelled_windows, select
from emg.decoding.pipeline import Pipeline
from emg.errors import InputError
from emg.evaluation.sessions import Part
from emg.signal.input_cache import InputCache
from emg.signal.preprocessor import Preprocessor, preprocessor_for
from emg.signal.scaling import alike_round_the_ring, fit_scaling, training_norms
from emg.training.batches import TrainingSet
from emg.training.distributed import DistributedContext
from emg.training.ranking import user_ranking

_AS_RECORDED = Window(rest_thinning=1)
_input_caches: dict[tuple[DataSet, str], InputCache] = {}


def input_cache_for(data: DataSet, preprocessor: Preprocessor) -> InputCache:
    """The input cache of `data`. A process keeps the latest few between trials, with the moments summed so far."""
    key = (data, json.dumps(asdict(preprocessor)))
    if key in _input_caches and not _input_caches[key].unchanged():
        del _input_caches[key]
    if key not in _input_caches:
        if len(_input_caches) >= 4:
            del _input_caches[next(iter(_input_caches))]
        _input_caches[key] = InputCache(data, preprocessor, torch.get_num_threads())
    return _input_caches[key]


class FoldData:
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
        data = cut_between_parts(data, config.split)
        self.data, self.config, self.seed, self.context = data, config, seed, context
        preprocessor = preprocessor_for(config, data)
        if config.split.train_users or config.split.first_reps:
            ranking = self._ranked_users(fold, preprocessor) if ranking is None else ranking
            fold = limited(data, fold, config.split, ranking)
        self.fold = fold
        preprocessor = pretrained.preprocessor if pretrained else preprocessor.fitted(data, fold.train.spans)
        self.input_cache = input_cache_for(data, preprocessor)
        self.labelled = labelled_windows(data, config.window, preprocessor.grid, fold.train)
        windows, background = self.windows(fold.train, "training"), self._background_windows(preprocessor)

        if pretrained:
            self.pipeline = replace(pretrained, members=[])
        else:
            scaling = fit_scaling(config.norm, self.input_cache, fold.train.spans, windows)
            if preprocessor.features and self.input_cache.ring and (config.align.enabled or config.augment.rotation):
                scaling = alike_round_the_ring(scaling, config.norm, preprocessor.placement_orders)
            self.pipeline = Pipeline(preprocessor, scaling, None, [])
        session_placements, session_fit = None, None
        if config.memory.enabled and preprocessor.has_signal:
            background_signal = (background[0].signal, background[1]) if background else None
            population, session_fit = fit_population(self.input_cache.signal, windows, config.align, background_signal)
            self.pipeline.population = self.pipeline.population or population
            session_placements = session_fit.placements if population.aligns and not pretrained else None
        elif config.align.enabled and self.input_cache.ring and not pretrained:
            signal = self.input_cache.signal
            self.pipeline.power_model, session_placements = fit_power_model(signal, windows, config.align)
        norms = self._training_norms(self.input_cache, fold.train.spans, session_fit)
        self.training = TrainingSet(self.input_cache, windows, *norms, session_placements)
        if background and fold.background:
            norms = self._training_norms(background[0], fold.background.train.spans, None)
            self.training.background = TrainingSet(*background, *norms)

    def _background_windows(self, preprocessor: Preprocessor) -> tuple[InputCache, Windows] | None:
        """The background activity that is trained on, if there is any."""
        background, fold = self.data.background, self.fold.background
        if not (background and fold and self.config.background_share):
            return None
        labelled = labelled_windows(background, _AS_RECORDED, preprocessor.grid, fold.train)
        windows = select(labelled, fold.train, _AS_RECORDED, background.rest)
        return (input_cache_for(background, preprocessor), windows) if len(windows) else None

    def _training_norms(
        self, input_cache: InputCache, spans: np.ndarray, session_fit: SessionFit | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The shift and gain of each training session: those that its stream would end with."""
        norm, population = self.config.norm, self.pipeline.population
        if not (population and norm.kind == "running" and input_cache.preprocessor.takes_signal):
            return training_norms(norm, self.pipeline.scaling, input_cache, spans)
        if session_fit:
            return session_fit.baselines.astype(np.float32), population.gain(session_fit.amplitudes, norm.pooling)
        # The memory does not learn from background activity, so that is seen at the usual strength.
        baselines = input_cache.session_moments(spans)[:, 0].astype(np.float32)
        return baselines, np.broadcast_to(population.gain(population.amplitude, norm.pooling), baselines.shape)

    def _ranked_users(self, fold: Fold, preprocessor: Preprocessor) -> np.ndarray:
        """The fold's training users in the configured order, judged on their unprocessed signal."""
        data, window = self.data, self.config.window
        labelled = labelled_windows(data, window.model_copy(update={"variant": "raw"}), preprocessor.grid, fold.train)
        unprocessed = input_cache_for(data, replace(preprocessor, steps=(), features=()))
        return user_ranking(unprocessed, select(labelled, fold.train, window, data.rest), self.config.split)

    def windows(self, selection: Selection, purpose: str, window_step: int = 1) -> Windows:
        """The labelled windows of `selection`. `purpose` names the part in the error if there are none."""
        windows = select(self.labelled, selection, self.config.window, self.data.rest, window_step)
        if not len(windows):
            raise InputError(
                f"window: no {purpose} window of {self.config.window.length_ms:g} ms fits in a labelled span. "
                "Shorten window.length_ms."
            )
        return windows

    def background_part(self, pipelines: list[Pipeline], selection: Selection, step: int) -> Part:
        """The background recordings in `selection`, of which `pipelines` are to classify every `step`-th window."""
        background = self.data.background
        assert background is not None
        voters = [(pipeline, input_cache_for(background, pipeline.preprocessor)) for pipeline in pipelines]
        labelled = labelled_windows(background, _AS_RECORDED, self.pipeline.preprocessor.grid, selection)
        return Part(voters, labelled, _AS_RECORDED, selection, self.seed, {"shuffled": step}, measures_control=True)
