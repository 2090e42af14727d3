"""A trial: a pure function of config, data set and seed that reports after every epoch."""

import itertools
from collections.abc import Generator, Iterator
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import torch

from emg.config import Config
from emg.config.catalogue import MODELS
from emg.data.held_out import holding_out
from emg.data.isolation import check_split_by_row, cut_between_parts
from emg.data.outside import credits
from emg.data.splits import Fold, folds_of, pretraining_fold
from emg.data.store import DataSet
from emg.decoding.ensemble import Ensemble
from emg.decoding.model import ModelFile, stored_config
from emg.decoding.pipeline import Member, Pipeline, PipelineState, member_state, new_member, packed, restore_member
from emg.evaluation.measurements import Measurements
from emg.evaluation.outcome import Outcome
from emg.evaluation.predictions import packed_predictions
from emg.models.network import Network
from emg.signal.levels import training_levels
from emg.training.checkpoint import Checkpoint, FitState
from emg.training.distributed import DistributedContext
from emg.training.final_test import TestEvaluator
from emg.training.fitting import Fit
from emg.training.fold_data import FittedFold, FoldData, FoldParts
from emg.training.lineage import lineage_of
from emg.training.messages import Report, Scoring, SweepPoint, TrialRequest
from emg.training.model_cost import cost_of, untrained_cost
from emg.training.model_ranking import model_ranking
from emg.training.seeds import derived_seed
from emg.training.validation import Validation, ValidationResult


def run_trial(
    trial: TrialRequest, data: DataSet, context: DistributedContext | None = None, checkpoint: bytes | None = None
) -> Iterator[Report]:
    """Train, and yield one report per epoch, and per portion of a large test part. To stop, ask for no more."""
    return _TrialRunner(trial, data, context or DistributedContext(), checkpoint).reports()


class _TrialRunner:
    """The course of a trial: any pretraining, then each fold, its decoders, and the members of each decoder's vote."""

    def __init__(
        self, trial: TrialRequest, data: DataSet, context: DistributedContext, checkpoint: bytes | None
    ) -> None:
        context.make_repeatable()  # here too, since a share of a test scores without training
        data = holding_out(data, trial.held_out)
        if not trial.final and data.split.test:
            data = data.without_test_users()
        self.trial, self.data, self.context, self.config = trial, data, context, trial.config
        self.classes = len(data.description.classes)
        self.folds = folds_of(data, self.config.split, refit=trial.final and self.config.split.final == "refit")
        self.sweep_points = [
            dict(zip(trial.sweep, values, strict=True)) for values in itertools.product(*trial.sweep.values())
        ]
        self.swept_configs = [self.config.updated(point) for point in self.sweep_points]
        self.varied_configs = [self.config.updated(values) for values in trial.variations]
        for config in self.swept_configs + self.varied_configs:
            for decoder in config.decoders:
                check_split_by_row(decoder, data)
        self._best_result: ValidationResult | None = None
        """Of the member that was fitted last."""
        self._cost: dict[str, Any] = {}
        self._is_new = checkpoint is None
        outcomes = [Outcome() for _ in self.swept_configs + self.varied_configs]
        self.state = Checkpoint.from_bytes(checkpoint) if checkpoint else Checkpoint(outcomes)

    @property
    def _in_last_fold(self) -> bool:
        return self.state.fold + 1 == len(self.folds)

    def reports(self) -> Iterator[Report]:
        state = self.state
        if state.next_portion is None:
            fold, ensemble = yield from self._train()
        else:
            fold, ensemble = self._trained_earlier()
        if self.trial.final and not self.config.split.per_user:
            yield from self._score(self._evaluator(fold, ensemble))
        if self.trial.share and self.trial.share.start:
            yield Report({}, spent=1.0, checkpoint=b"", result=state.test.model_dump())
        else:
            yield self._last_report(list(ensemble.folds[-1]))

    def _train(self) -> Generator[Report, None, tuple[FoldParts, Ensemble]]:
        """Fit and validate every fold. Return the last one, and who votes on its test part."""
        state, split, final = self.state, self.config.split, self.trial.final
        if split.pretrain_epochs and state.pretrained is None:
            config = self.config.updated({"split.first_reps": None, "epochs": split.pretrain_epochs})
            validation = yield from self._fit(pretraining_fold(self.data), config)
            state.pretrained = validation.fold_data.pipeline.state()
            state.start_fold(0)
        kept_folds = list(self._restored(state.pipelines).folds)
        while True:
            validation, pipelines = yield from self._fit_decoders(self.folds[state.fold])
            self._validate(validation)
            # A search keeps no classic model, which is large and quick to fit again.
            if not split.per_user and (final or all(isinstance(each.members[0], Network) for each in pipelines)):
                kept_folds.append(pipelines)
                state.pipelines += [pipeline.state() for pipeline in pipelines]
            ensemble = Ensemble(kept_folds or [pipelines])
            if final and split.per_user:
                state.test = state.test.joined(self._evaluator(validation.fold_data, ensemble).evaluate())
            if self._in_last_fold:
                state.finish_training()
                return validation.fold_data, ensemble
            del validation  # its sessions would otherwise stay in memory while the next fold is fitted
            state.start_fold(state.fold + 1)
            yield self._report({}, since=(state.fold - 1) / len(self.folds))

    def _trained_earlier(self) -> tuple[FoldParts, Ensemble]:
        """What `_train` returned, from the checkpoint."""
        assert self.state.trained_spans is not None
        ensemble, config, fold = self._restored(self.state.pipelines), self.config.decoders[-1], self.folds[-1]
        fold = replace(fold, train=replace(fold.train, spans=self.state.trained_spans.numpy()))
        data = cut_between_parts(self.data, config.split)
        return FittedFold(data, config, fold, self.trial.seed, self.context, ensemble.folds[-1][-1]), ensemble

    def _evaluator(self, fold: FoldParts, ensemble: Ensemble) -> TestEvaluator:
        trial, embeddings = self.trial, self.state.fit.embeddings
        return TestEvaluator(
            fold,
            self.config,
            ensemble,
            trial.pictures,
            trial.explains,
            trial.not_strangers,
            embeddings,
            trial.calibrate,
        )

    def _score(self, evaluator: TestEvaluator) -> Iterator[Report]:
        """Score the test part, or the trial's share of it. If it is large, report before each portion."""
        state, share = self.state, self.trial.share or range(len(evaluator.portions))
        if state.next_portion is None:
            state.next_portion, state.trained_spans = 0, torch.tensor(evaluator.fold_data.fold.train.spans)
            if evaluator.is_large and not self.trial.share:
                yield replace(self._report({}), scoring=Scoring(stop=share.stop))
        if state.next_portion < share.start:  # what has been scored so far belongs to an earlier share
            state.next_portion, state.test = share.start, Measurements()
        for result in evaluator.results(slice(state.next_portion, share.stop)):
            state.next_portion, state.test = state.next_portion + 1, state.test.joined(result)
            if evaluator.is_large and state.next_portion < share.stop:
                scoring = Scoring(first=share.start, stop=share.stop, done=state.next_portion - share.start)
                yield replace(self._report({}), scoring=scoring)

    def _restored(self, stored: list[PipelineState]) -> Ensemble:
        ensemble = Ensemble.restored(stored, self.config, self.classes, self.data.rest)
        self.context.place(member for pipeline in ensemble for member in pipeline.members)
        return ensemble

    def _fit_decoders(self, fold: Fold) -> Generator[Report, None, tuple[Validation, list[Pipeline]]]:
        """Fit each decoder as a trial of its own would. Return the validation of their vote, and their pipelines."""
        state, decoders = self.state, self.config.decoders
        others = list(self._restored(state.decoders))
        for decoder in decoders[len(others) : -1]:
            others.append((yield from self._fit(fold, decoder)).fold_data.pipeline)
            state.decoders.append(others[-1].state())
            state.start_decoder()
        validation = yield from self._fit(fold, decoders[-1])
        if others:
            validation = Validation(validation.fold_data, self.trial.objective, self.trial.for_ensemble, others)
        return validation, [*others, validation.fold_data.pipeline]

    def _fit(self, fold: Fold, config: Config) -> Generator[Report, None, Validation]:
        """Fit each member of the vote in turn, and return the fold's validation, whose pipeline holds them all."""
        state = self.state
        pretrained = (
            Pipeline.restored(state.pretrained, config, self.classes, self.data.rest) if state.pretrained else None
        )
        ranking = model_ranking(self.data, config, fold, self.context)
        fold_data = FoldData(self.data, config, fold, self.trial.seed, self.context, pretrained, ranking)
        yield from self._foresee_cost(fold_data)
        validation = Validation(fold_data, self.trial.objective, self.trial.for_ensemble)
        # An epoch's score stands for the whole trial only if that consists of a single model.
        decoders = 1 + len(self.config.ensemble)
        single_model = len(self.folds) == len(config.members) == decoders == 1
        keeps_embeddings = self.trial.pictures and self._in_last_fold and len(state.decoders) + 1 == decoders
        members: list[Member] = []
        for index, name in enumerate(config.members):
            seed = derived_seed(self.trial.seed, state.fold, index)
            torch.manual_seed(seed)
            preprocessor = fold_data.pipeline.preprocessor
            member = pretrained.members[index] if pretrained else new_member(name, config, preprocessor, self.classes)
            members.append(member)
            if index < len(state.members):
                restore_member(member, state.members[index])
                self.context.place([member])
                continue
            fit = Fit(validation, member, config, seed, state.fit)
            last_member = index + 1 == len(config.members)
            for metrics in fit.epochs(keep_embeddings=keeps_embeddings and last_member):
                pretraining = fold not in self.folds
                decoder_progress = (index + fit.progress) / len(config.members)
                fold_progress = 0 if pretraining else (len(state.decoders) + decoder_progress) / decoders
                comparable = single_model and 0 < fold_progress < 1 and fold_progress >= fit.ramp
                since = fold_progress - 1 / config.epochs if comparable else None
                yield self._report(metrics, fold_progress, since)
            self._best_result = fit.best_result
            if not last_member:
                state.members.append(member_state(member))
                state.fit = FitState()
        fold_data.pipeline.members = members
        return validation

    def _foresee_cost(self, fold_data: FoldData) -> Iterator[Report]:
        """Note the cost if training cannot change it, and report the least cost if the request asks for that."""
        is_asked, self._is_new = self.trial.cost_first and self._is_new, False
        is_fixed = not self.config.ensemble and all(MODELS.declared(name, "is_network") for name in self.config.members)
        if is_fixed and not (self._cost or self.trial.final):
            self._cost = untrained_cost(fold_data.pipeline, fold_data.config, self.data)
        if is_asked:
            yield Report({}, 0, b"", **self._cost or untrained_cost(fold_data.pipeline, fold_data.config, self.data))

    def _validate(self, validation: Validation) -> None:
        """Add a finished fold's validation users to the outcome of each point of the sweep, and of each variation."""
        state, members = self.state, validation.fold_data.pipeline.members
        if validation.fold_data.fold.val is None:
            return
        changed_since_best_epoch = (
            len(members) > 1 or self.config.ensemble or self.trial.sweep or self.config.norm.added_after_training
        )
        if self._best_result and not changed_since_best_epoch:
            results = [self._best_result]
        else:
            results = validation.scores(members, self.swept_configs)
        if self.varied_configs:  # apart from the rest, so that they cannot change how the trial's own are played
            results += validation.scores(members, self.varied_configs)
        state.outcomes = [earlier + own.outcome for earlier, own in zip(state.outcomes, results, strict=True)]
        if self.trial.for_ensemble:
            state.predictions.append(packed_predictions(results[0].predictions))

    def _report(self, metrics: dict[str, float], fold_progress: float = 0, since: float | None = None) -> Report:
        outcome, swept = self._best_so_far()
        return Report(
            metrics=metrics,
            spent=(self.state.fold + fold_progress) / len(self.folds),
            checkpoint=self.state.to_bytes() if self.context.rank == 0 else b"",
            outcome=outcome,
            swept=swept,
            since=since,
            **self._cost,
        )

    def _last_report(self, last_pipelines: list[Pipeline]) -> Report:
        outcome, swept = self._best_so_far()
        trained = np.any([fold.train.spans for fold in self.folds], axis=0)
        levels = training_levels(self.data, trained) if self.trial.final else None
        is_saved = self.trial.final and not (self.trial.held_out or self.config.split.per_user)
        stored, version = stored_config(self.config)
        model = ModelFile(
            config=stored,
            pipelines=self.state.pipelines,
            format_version=version,
            data=asdict(self.data.description),
            channel_names=self.data.channel_names,
            unit=self.data.unit,
            levels=asdict(levels) if levels else None,
            cohorts=credits(self.data, self.config),
        )
        lineage = {"lineage": lineage_of(self.data, self.config, self.trial.searched)} if is_saved else {}
        points = [
            SweepPoint(
                values=values,
                objective=own.summary(self.trial.objective)["objective"],
                false_activations_per_min=own.false_activations_per_min(),
                delay_ms=own.delay_ms(config),
                users=own.accuracies(self.trial.objective),
            )
            for values, config, own in zip(
                self.sweep_points + self.trial.variations,
                self.swept_configs + self.varied_configs,
                self.state.outcomes,
                strict=True,
            )
            if values and own.users
        ]
        return Report(
            metrics={},
            spent=1.0,
            checkpoint=packed({**model, **lineage}),
            outcome=outcome,
            swept=swept,
            result=self.state.test.model_dump() if self.trial.final else {},
            sweep_points=[point for point in points if point.values in self.sweep_points],
            variation_points=[point for point in points if point.values in self.trial.variations],
            predictions=self.state.predictions,
            **{} if self.trial.final else self._cost or cost_of(last_pipelines, self.config, self.data),
        )

    def _best_so_far(self) -> tuple[Outcome, dict[str, object]]:
        """The outcome at the best point of the sweep, and that point. Meeting the limits comes before the objective.

        Until the first fold has finished, the outcome is that of the best epoch, and there is no point yet.
        """
        outcomes, objective = self.state.outcomes[: len(self.sweep_points)], self.trial.objective
        if not outcomes[0].users:
            return self.state.fit.best_outcome or Outcome(), {}
        merits = [
            (-outcome.excess(objective.limits, config), outcome.summary(objective)["objective"])
            for outcome, config in zip(outcomes, self.swept_configs, strict=True)
        ]
        best = merits.index(max(merits))
        return outcomes[best], self.sweep_points[best]
