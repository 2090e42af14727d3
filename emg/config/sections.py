"""The sections of a trial's config."""

import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, ConfigDict, Field, field_validator, model_validator

from emg.config.catalogue import LOSSES, STEPS
from emg.config.conditions import ADAPTED_BY_HAND, FOR_CLASSIC_MODELS, FOR_NETWORKS, ON_A_RING, When, when
from emg.config.fields import Count, Index, LossName, NonNegative, Number, Positive, Rate, Section, Share, Variant

_UpToInfinity = Annotated[float, Field(gt=0, allow_inf_nan=True), Number]
_RUNNING = when("norm.kind", "running")
# The memory normalises the signal by `memory.seconds`. It uses the prior for the placement and self-calibration too.
_NOT_BY_MEMORY = When(
    lambda case: ADAPTED_BY_HAND.holds(case) and not (case.takes_signal and case.value("memory.enabled"))
)
_RUNNING_OR_MEMORY = When(lambda case: _RUNNING.holds(case) or case.value("memory.enabled"))
_WITH_OUTSIDE = when("outside.share")
_AUGMENTED = When(lambda case: any(case.are_networks) or case.value("augment.classic_models"))


class Window(Section):
    length_ms: Positive = 200
    stride_ms: Positive = 10
    variant: Variant = "raw"
    crop: bool = True
    rest_thinning: Count | Literal["balanced"] = 4
    labels: Literal["span", "majority"] = "span"


class Step(Section):
    """A signal step; keys beside `kind` are its options."""

    model_config = ConfigDict(extra="allow")
    kind: Annotated[str, AfterValidator(STEPS.check)]

    def in_full(self) -> dict[str, Any]:
        """The kind and every option, with the defaults filled in."""
        return {"kind": self.kind, **dict(STEPS.schema(self.kind)(**(self.model_extra or {})))}


class FeatureSettings(Section):
    set: str | Annotated[tuple[str, ...], Field(min_length=1)] = "WENG"
    parts: Count | None = None
    part_ms: Positive | None = None
    part_stride_ms: Positive | None = None


class Norm(Section):
    kind: Literal["none", "standard", "robust", "minmax", "running"] = "none"
    tau_s: Annotated[_UpToInfinity, _RUNNING, _NOT_BY_MEMORY, when("norm.cumulative", False)] = math.inf
    cumulative: Annotated[bool, _RUNNING, _NOT_BY_MEMORY] = False
    """Take the cumulative mean, as an infinite `tau_s` does. A search can set this beside a range of `tau_s`."""
    in_training: Annotated[bool, _RUNNING] = True
    """If false, the weights are those that `kind: none` trains, and RunningNorm is switched on afterwards."""
    prior_s: Annotated[Positive, ADAPTED_BY_HAND, _RUNNING_OR_MEMORY] = 2
    pooling: Annotated[Share, _RUNNING, ADAPTED_BY_HAND] = 0
    order: Literal["shuffled", "recorded"] = "shuffled"

    @property
    def added_after_training(self) -> bool:
        return self.kind == "running" and not self.in_training


class Align(Section):
    enabled: bool = False
    every_ms: Annotated[Positive, when("align.enabled")] = 200
    bonus: Annotated[NonNegative, when("align.enabled")] = 0.5
    train_users: Annotated[bool, when("align.enabled")] = True


class MemoryConfig(Section):
    """Whether RunningNorm, alignment and self-calibration learn only from windows that show something new."""

    enabled: bool = False
    seconds: Annotated[Positive, when("memory.enabled")] = 120
    """How much of such signal is remembered."""
    repeat_s: Annotated[Positive, when("memory.enabled")] = 3
    """A window is new until this much signal like it is remembered."""
    radius: Annotated[Positive, when("memory.enabled")] = 1
    """How near two windows are if they are alike; 1 is the usual distance within one person's gesture."""
    activity: Annotated[float, Field(gt=0, lt=1), Number, when("memory.enabled")] = 0.7
    """How sure it must be that a window is no rest, to learn the wearer's strength from it."""


class Calibrating(Section):
    """How a model that was calibrated for one wearer weighs their gestures against what it knows of strangers."""

    model_weight: NonNegative = 1.5
    """The exponent of the model's vote beside the templates' likelihood."""
    correction: Rate = 0.8
    """How far that vote is corrected by the model's confusions on the wearer's repetitions."""
    template_s: Positive = 4
    """A template counts as this much of its gesture in a later signal."""
    advise_below: Share = 0.85
    """A stream of a stranger's model advises calibrating if it expects a lower balanced accuracy."""


class Reject(Section):
    """When a gesture is withheld, and rest is decided in its place."""

    threshold: Share = 0
    hold_ms: NonNegative = 0

    @property
    def enabled(self) -> bool:
        return bool(self.threshold or self.hold_ms)


class Augment(Section):
    noise: Annotated[NonNegative, _AUGMENTED] = 0
    gain: Annotated[NonNegative, _AUGMENTED] = 0
    channel_dropout: Annotated[Rate, _AUGMENTED] = 0
    jitter_ms: Annotated[NonNegative, _AUGMENTED] = 0
    rotation: Annotated[NonNegative, _AUGMENTED, ON_A_RING] = 0
    classic_models: Annotated[bool, FOR_CLASSIC_MODELS] = True
    """Whether scikit-learn models are fitted on augmented windows too."""


class Outside(Section):
    """How other cohorts' users are learnt from, if `data combine` has added any."""

    share: Rate = 0.5
    """Their share of each batch's labelled windows. At 0 the trial is the one that it would be without them."""
    cohorts: Annotated[Annotated[tuple[str, ...], Field(min_length=1)] | None, _WITH_OUTSIDE] = None
    """By default, all."""
    pretrain_windows: Annotated[Index, _WITH_OUTSIDE, FOR_NETWORKS] = 0
    pretrain_lr: Annotated[Positive, _WITH_OUTSIDE, FOR_NETWORKS, when("outside.pretrain_windows")] = 5e-3
    prior_users: Annotated[NonNegative, _WITH_OUTSIDE, ADAPTED_BY_HAND, when("memory.enabled")] = 6
    """In the memory's picture of the population, they together count as this many own users."""


class Loss(Section):
    """One classification term plus embedding terms; keys beside these three are terms with their options."""

    model_config = ConfigDict(extra="allow")
    kind: LossName = "base"
    balanced: bool = False
    terms: tuple[LossName, ...] | None = None
    """The embedding terms that act beside `kind`. By default, all that have a section."""

    @field_validator("terms")
    @classmethod
    def _embedding_terms(cls, terms: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for name in terms or ():
            if LOSSES.declared(name, "role") != "embedding":
                raise ValueError(f"'{name}' is a classification term. Choose it with loss.kind")
        return terms


class Plateau(Section):
    """The `plateau` schedule, which cuts the learning rate when the validation loss stalls."""

    factor: Annotated[float, Field(gt=0, lt=1), Number] = 0.6
    patience: Index = 4
    """How many epochs in a row may pass without a better loss. The next such epoch brings the cut."""
    min_lr: NonNegative = 1e-5


class SplitConfig(Section):
    kind: Literal["users", "repetitions", "rows"] = "users"
    folds: Count = 1
    turned_share: Share = 0
    final: Literal["validated", "refit"] = "validated"
    train_users: Count | None = None
    user_order: Literal["random", "worst_first", "best_first"] = "random"
    rank_by: Annotated[Literal["lda", "model"], When(lambda case: case.value("split.user_order") != "random")] = "lda"
    """The within-user classifier whose accuracy tells the worst users from the best."""
    order_seed: Annotated[Index, when("split.user_order", "random")] = 0
    first_reps: Count | None = None
    val_reps: tuple[Index, ...] | None = None
    test_reps: tuple[Index, ...] | None = None
    per_user: bool = False
    users: Literal["all", "held_out"] = "all"
    pretrain_epochs: Index = 0
    test_share: Annotated[float, Field(gt=0, lt=1)] = 0.33

    @model_validator(mode="after")
    def _consistent(self) -> "SplitConfig":
        if (self.val_reps is None) != (self.test_reps is None):
            raise ValueError("give val_reps and test_reps together, or neither")
        if shared := set(self.val_reps or ()) & set(self.test_reps or ()):
            raise ValueError(f"repetition {min(shared)} is in both val_reps and test_reps")
        if self.pretrain_epochs and not (self.per_user and self.users == "held_out"):
            raise ValueError("pretrain_epochs needs per_user: true and users: held_out")
        if self.per_user and self.kind != "repetitions":
            raise ValueError("per_user needs kind: repetitions")
        if self.folds > 1 and self.kind != "users":
            raise ValueError("folds are by user, so they need kind: users")
        if self.rank_by == "model" and self.kind != "users":
            raise ValueError("rank_by: model scores the users' later repetitions, so it needs kind: users")
        return self
