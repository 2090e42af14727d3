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
    """How the signal is cut into windows, each of which gets one decision."""

    length_ms: Positive = 200
    """Longer windows are steadier, and respond later."""
    stride_ms: Positive = 10
    """The time from one window to the next."""
    variant: Variant = "raw"
    """Which part of each labelled span counts as its gesture."""
    crop: bool = True
    """Whether gestures are cropped to their marked contraction."""
    rest_thinning: Count | Literal["balanced"] = 4
    """Only every n-th rest window is kept. `balanced` keeps as many as the user's average gesture has."""
    labels: Literal["span", "majority"] = "span"
    """With `span`, a window must lie within one label. With `majority`, it takes its commonest label."""


class Step(Section):
    """A signal step; keys beside `kind` are its options."""

    model_config = ConfigDict(extra="allow")
    kind: Annotated[str, AfterValidator(STEPS.check)]

    def in_full(self) -> dict[str, Any]:
        """The kind and every option, with the defaults filled in."""
        return {"kind": self.kind, **dict(STEPS.schema(self.kind)(**(self.model_extra or {})))}


class FeatureSettings(Section):
    """The input of the models that take features."""

    set: str | Annotated[tuple[str, ...], Field(min_length=1)] = "WENG"
    """A group, a feature, or a list of them."""
    parts: Count | None = None
    """How many equal parts of a window get features of their own. By default 1, or 4 for models of a sequence."""
    part_ms: Positive | None = None
    """In place of `parts`, the length of each part. They begin every `part_stride_ms`."""
    part_stride_ms: Positive | None = None


class Norm(Section):
    """How the input is scaled, after the signal steps and features."""

    kind: Literal["none", "standard", "robust", "minmax", "running"] = "none"
    """`standard`, `robust` and `minmax` scale by the training windows' mean and standard deviation, median and
    interquartile range, or extremes. `running` is RunningNorm, which follows the wearer. `none` divides by the
    converter's range, and is `standard` for features or an unknown range.
    """
    tau_s: Annotated[_UpToInfinity, _RUNNING, _NOT_BY_MEMORY, when("norm.cumulative", False)] = math.inf
    """RunningNorm's time constant. The memory does not use it."""
    cumulative: Annotated[bool, _RUNNING, _NOT_BY_MEMORY] = False
    """Take an infinite `tau_s`, whatever that says. Set this to false before you sweep `tau_s`."""
    in_training: Annotated[bool, _RUNNING] = True
    """If false, the weights are those of `kind: none`, and RunningNorm is added afterwards. Not with the memory."""
    prior_s: Annotated[Positive, ADAPTED_BY_HAND, _RUNNING_OR_MEMORY] = 2
    """For how many seconds of the wearer's signal the training users count."""
    pooling: Annotated[Share, _RUNNING, ADAPTED_BY_HAND] = 0
    """How far each channel's scale moves towards the whole band's, from 0 to 1."""
    order: Literal["shuffled", "recorded"] = "shuffled"
    """With `recorded`, the `shuffled` scenario keeps the recordings' order. A short tau may then cancel gestures."""

    @property
    def added_after_training(self) -> bool:
        return self.kind == "running" and not self.in_training


class Align(Section):
    """Undoing a turned or mirrored band, whose electrodes must form a ring."""

    enabled: bool = False
    every_ms: Annotated[Positive, when("align.enabled")] = 200
    """One window in this time counts as evidence, here and in the memory."""
    bonus: Annotated[NonNegative, when("align.enabled")] = 0.5
    """How much the unturned placement is favoured."""
    train_users: Annotated[bool, when("align.enabled")] = True
    """Whether each training session is first turned to fit the others."""
    turned_background: Annotated[Share, when("align.enabled")] = 1
    """The share of background activity that is trained on under a random placement. Less gives fewer false events, if
    the background's people wore the band as the training users did.
    """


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
    """The least smoothed probability at which a gesture is decided."""
    hold_ms: NonNegative = 0
    """How long a gesture must first have led, at that threshold. A return to rest is not delayed."""

    @property
    def enabled(self) -> bool:
        return bool(self.threshold or self.hold_ms)


class Augment(Section):
    """Random changes to the training windows."""

    noise: Annotated[NonNegative, _AUGMENTED] = 0
    """Gaussian noise, as a share of the batch's RMS."""
    gain: Annotated[NonNegative, _AUGMENTED] = 0
    """The standard deviation of a log gain on each channel, or on each normalised feature."""
    channel_dropout: Annotated[Rate, _AUGMENTED] = 0
    """The chance that a channel is silenced."""
    jitter_ms: Annotated[NonNegative, _AUGMENTED] = 0
    """The largest shift in time."""
    rotation: Annotated[NonNegative, _AUGMENTED, ON_A_RING] = 0
    """The largest turn of the ring, in electrodes. For features, it mixes the two nearest whole turns."""
    classic_models: Annotated[bool, FOR_CLASSIC_MODELS] = True
    """Whether scikit-learn models are fitted on augmented windows too."""


class Outside(Section):
    """How other cohorts' users are learnt from, if `data combine` has added any."""

    share: Rate = 0.5
    """Their share of each batch's labelled windows. At 0 the trial is the one that it would be without them."""
    cohorts: Annotated[Annotated[tuple[str, ...], Field(min_length=1)] | None, _WITH_OUTSIDE] = None
    """Their names; by default, all. `auto` searches all, and all but each one."""
    pretrain_windows: Annotated[Index, _WITH_OUTSIDE, FOR_NETWORKS] = 0
    """A network first trains on so many of their windows, at `pretrain_lr`. Trials and folds share the result."""
    pretrain_lr: Annotated[Positive, _WITH_OUTSIDE, FOR_NETWORKS, when("outside.pretrain_windows")] = 5e-3
    prior_users: Annotated[NonNegative, _WITH_OUTSIDE, ADAPTED_BY_HAND, when("memory.enabled")] = 6
    """In the memory's picture of the population, they together count as this many own users."""


class Loss(Section):
    """One classification term plus any embedding terms. A term's options go under `loss.NAME`."""

    model_config = ConfigDict(extra="allow")
    kind: LossName = "base"
    """The classification term. An embedding term here stands for `base` plus that term."""
    balanced: bool = False
    """Whether class weights make all gestures count equally. `proto` and `trp` do not need them."""
    terms: tuple[LossName, ...] | None = None
    """The embedding terms that act beside `kind`. By default, all that have options and a weight above 0."""

    @field_validator("terms")
    @classmethod
    def _embedding_terms(cls, terms: tuple[str, ...] | None) -> tuple[str, ...] | None:
        for name in terms or ():
            if LOSSES.declared(name, "role") != "embedding":
                raise ValueError(f"'{name}' is a classification term. Choose it with loss.kind")
        return terms


class Plateau(Section):
    """The `plateau` schedule cuts the learning rate when the validation loss (in a refit, training's) stalls."""

    factor: Annotated[float, Field(gt=0, lt=1), Number] = 0.6
    patience: Index = 4
    """How many epochs in a row may pass without a better loss. The next such epoch brings the cut."""
    min_lr: NonNegative = 1e-5


class SplitConfig(Section):
    """Which data trains, validates and tests. The keys that decide what trials are scored on cannot be searched."""

    kind: Literal["users", "repetitions", "rows"] = "users"
    """What is held out. `auto` takes the first that the data allows, but `rows` only for ready-made features."""
    folds: Count = 1
    """Above 1, the training and validation users are cross-validated in so many groups. `auto` gives 3, or 1 with 20
    validation users. Five are enough if the recordings last over 60 times as long as the search.
    """
    turned_share: Share = 0
    """This share of the validated users is scored as if their band were turned or mirrored."""
    final: Literal["validated", "refit"] = "validated"
    """What `test` trains. `validated` keeps the best epoch, and averages the folds' models. `refit` trains one model
    for all its epochs, on the validation part too.
    """
    train_users: Count | None = None
    """Only this many users are trained on, taken in `user_order`."""
    user_order: Literal["random", "worst_first", "best_first"] = "random"
    """Which training users are taken first. `order_seed` seeds the random order."""
    rank_by: Annotated[Literal["lda", "model"], When(lambda case: case.value("split.user_order") != "random")] = "lda"
    """What tells the worst users from the best, within each user: LDA on log power, or the trial's own model."""
    order_seed: Annotated[Index, when("split.user_order", "random")] = 0
    first_reps: Count | None = None
    """Only this many repetitions are trained on."""
    val_reps: tuple[Index, ...] | None = None
    """With `test_reps`, the repetitions that are held out, counted from 0. By default, the last two fifths."""
    test_reps: tuple[Index, ...] | None = None
    per_user: bool = False
    """Each user gets a model of their own. These models are not saved."""
    users: Literal["all", "held_out"] = "all"
    """With `held_out`, a split by repetition takes the validation users in a search, and the test users in a test."""
    pretrain_epochs: Index = 0
    """Above 0, each user's model starts from one that was trained for this long on the training users."""
    test_share: Annotated[float, Field(gt=0, lt=1)] = 0.33
    """The share of rows that test in a split by row. A fifth of the other rows validate."""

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
