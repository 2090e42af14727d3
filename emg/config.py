"""A trial's config: everything that, with a data set and a seed, decides its result."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from emg.catalogue import LOSSES, MODELS, STEPS


def _no_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


_Number = BeforeValidator(_no_flag)
Positive = Annotated[float, Field(gt=0), _Number]
NonNegative = Annotated[float, Field(ge=0), _Number]
Share = Annotated[float, Field(ge=0, le=1), _Number]
Rate = Annotated[float, Field(ge=0, lt=1), _Number]
Count = Annotated[int, Field(ge=1), _Number]
Index = Annotated[int, Field(ge=0), _Number]
ModelName = Annotated[str, AfterValidator(MODELS.check)]
LossName = Annotated[str, AfterValidator(LOSSES.check)]
Variant = Literal["raw", "segmented", "relabeled", "standard"]
Scenario = Literal["shuffled", "blocked", "mostly_rest", "few_gestures"]
SCENARIOS: tuple[Scenario, ...] = get_args(Scenario)


class Section(BaseModel):
    """The base class of a config's sections, which are frozen and refuse unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, validate_default=True)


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


class Features(Section):
    set: str | Annotated[tuple[str, ...], Field(min_length=1)] = "WENG"
    parts: Count | None = None
    part_ms: Positive | None = None
    part_stride_ms: Positive | None = None


class Norm(Section):
    kind: Literal["none", "standard", "robust", "minmax", "running"] = "none"
    tau_s: Annotated[float, Field(gt=0, allow_inf_nan=True), _Number] = math.inf
    cumulative: bool = False
    """Take the cumulative mean, as an infinite `tau_s` does. A search can set this beside a range of `tau_s`."""
    in_training: bool = True
    """If false, the weights are those that `kind: none` trains, and RunningNorm is switched on afterwards."""
    prior_s: Positive = 2
    pooling: Share = 0
    order: Literal["shuffled", "recorded"] = "shuffled"

    @property
    def added_after_training(self) -> bool:
        return self.kind == "running" and not self.in_training


class Align(Section):
    enabled: bool = False
    every_ms: Positive = 200
    bonus: NonNegative = 0.5
    train_users: bool = True


class Memory(Section):
    """Whether RunningNorm, alignment and self-calibration learn only from windows that show something new."""

    enabled: bool = False
    seconds: Positive = 120
    """How much of such signal is remembered."""
    repeat_s: Positive = 3
    """A window is new until this much signal like it is remembered."""
    radius: Positive = 1
    """How near two windows are if they are alike; 1 is the usual distance within one person's gesture."""
    activity: Annotated[float, Field(gt=0, lt=1), _Number] = 0.7
    """How sure it must be that a window is no rest, to learn the wearer's strength from it."""


class Reject(Section):
    """When a gesture is withheld, and rest is decided in its place."""

    threshold: Share = 0
    hold_ms: NonNegative = 0

    @property
    def enabled(self) -> bool:
        return bool(self.threshold or self.hold_ms)


class Augment(Section):
    noise: NonNegative = 0
    gain: NonNegative = 0
    channel_dropout: Rate = 0
    jitter_ms: NonNegative = 0
    rotation: NonNegative = 0
    classic_models: bool = True
    """Whether scikit-learn models are fitted on augmented windows too."""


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
            if LOSSES.load(name).role != "embedding":
                raise ValueError(f"'{name}' is a classification term. Choose it with loss.kind")
        return terms


class Plateau(Section):
    """The `plateau` schedule, which cuts the learning rate when the validation loss stalls."""

    factor: Annotated[float, Field(gt=0, lt=1), _Number] = 0.6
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
    rank_by: Literal["lda", "model"] = "lda"
    """The within-user classifier whose accuracy tells the worst users from the best."""
    order_seed: Index = 0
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


SHARED_BY_ENSEMBLE = ("window", "split", "smooth_ms", "reject", "val_every", "norm.order", "ensemble")
"""Keys that decide which windows are played or what follows the vote, so an ensemble's decoders cannot differ in."""
REPLACED_WHOLE = ("loss", "models")
"""Sections that an entry of `ensemble` replaces. In the others it changes only the keys that it names."""


class Config(Section):
    """A trial's settings, with the reference's as defaults. Several models make a soft vote."""

    model: ModelName | Annotated[tuple[ModelName, ...], Field(min_length=1)] = "mhcnn"
    models: dict[ModelName, dict[str, Any]] = {}
    window: Window = Window()
    steps: tuple[Step, ...] = ()
    features: Features = Features()
    norm: Norm = Norm()
    align: Align = Align()
    adapt: NonNegative = 0
    memory: Memory = Memory()
    smooth_ms: NonNegative = 0
    reject: Reject = Reject()
    background_share: Rate = 0.2
    augment: Augment = Augment()
    loss: Loss = Loss()
    lr: Positive = 1e-4
    schedule: Literal["constant", "one_cycle", "plateau"] = "constant"
    plateau: Plateau = Plateau()
    clip_norm: Positive | None = None
    weight_decay: NonNegative = 0
    dropout: Rate = 0.2
    batch_size: Count = 512
    batch_users: Count | Literal["all"] | None = None
    """The number of users in each batch of a loss that needs balanced batches, as `trp` does."""
    epochs: Count = 100
    epoch_windows: Count | None = None
    fit_windows: Count = 200_000
    patience: Count | None = 5
    monitor: Literal["objective", "loss"] = "objective"
    val_every: Count = 1
    precision: Literal["auto", "float32", "bfloat16"] = "auto"
    split: SplitConfig = SplitConfig()
    ensemble: tuple[dict[str, Any], ...] = ()
    """Further decoders that vote with this one. Each entry holds the settings in which one differs from it."""

    @field_validator("memory")
    @classmethod
    def _memory_normalises_training(cls, memory: Memory, info: ValidationInfo) -> Memory:
        if memory.enabled and info.data.get("norm", Norm()).added_after_training:
            raise ValueError("the memory normalises the training users too, so it needs norm.in_training: true")
        return memory

    @field_validator("ensemble")
    @classmethod
    def _decoders_share_their_windows(cls, ensemble: tuple[dict[str, Any], ...]) -> tuple[dict[str, Any], ...]:
        for entry in ensemble:
            own = [*entry, *(f"norm.{key}" for key in entry["norm"])] if isinstance(entry.get("norm"), dict) else entry
            if shared := [key for key in SHARED_BY_ENSEMBLE if key in own]:
                raise ValueError(f"{shared[0]} is the same for the whole ensemble, so an entry cannot set it")
        return ensemble

    @model_validator(mode="after")
    def _ensemble_is_not_pretrained(self) -> "Config":
        if self.ensemble and self.split.pretrain_epochs:
            raise ValueError("an ensemble cannot be fine-tuned per user; leave out split.pretrain_epochs")
        return self

    @property
    def decoders(self) -> tuple["Config", ...]:
        """The configs that are each trained and adapted by themselves, and then vote. Usually this one is all."""
        if not self.ensemble:
            return (self,)
        return tuple(Config.model_validate(self.decoder_tree(entry)) for entry in ({}, *self.ensemble))

    def decoder_tree(self, entry: Mapping[str, Any]) -> dict[str, Any]:
        """The settings of the decoder that an `entry` of `ensemble` describes, not yet checked."""
        tree = self.model_dump() | {"ensemble": ()}
        for key, value in entry.items():
            is_merged = isinstance(value, dict) and isinstance(tree.get(key), dict) and key not in REPLACED_WHOLE
            tree[key] = tree[key] | value if is_merged else value
        return tree

    @property
    def members(self) -> tuple[str, ...]:
        """The names of the models that vote; usually one."""
        return (self.model,) if isinstance(self.model, str) else self.model

    @property
    def nominal_delay_ms(self) -> float:
        """The lag that the window, the smoothing and the hold time cause by design."""
        return self.window.length_ms / 2 + self.smooth_ms / 2 + self.reject.hold_ms

    @property
    def in_training(self) -> "Config":
        """The config that is trained, and that picks the best epoch: without a RunningNorm that is added later."""
        return self.updated({"norm.kind": "none"}) if self.norm.added_after_training else self

    def model_options(self, name: str) -> dict[str, Any]:
        """The options of the model `name`, with the defaults filled in."""
        return dict(MODELS.schema(name)(**self.models.get(name, {})))

    def updated(self, values: Mapping[str, object]) -> "Config":
        """A copy with `values` set at their dotted keys."""
        tree = self.model_dump()
        for key, value in values.items():
            *parents, last = key.split(".")
            section = tree
            for parent in parents:
                section = section[parent]
            section[last] = value
        return Config.model_validate(tree)


class Limits(Section):
    """What a config must stay within to be chosen."""

    false_activations_per_min: NonNegative | None = None
    delay_ms: Positive | None = None

    @property
    def enabled(self) -> bool:
        return self != Limits()


class Objective(Section):
    """How the users' balanced accuracies become the one number that is maximised."""

    kind: Literal["mean_std", "worst", "worst_quarter", "pareto"] = "mean_std"
    k: NonNegative = 1
    scenarios: Literal["shuffled", "mean", "worst"] = "shuffled"
    """Which accuracy stands for a user: that in `shuffled`, or their mean or their worst over all scenarios."""
    limits: Limits = Limits()


SWEEPABLE = (
    *("norm.tau_s", "norm.prior_s", "align.bonus", "adapt", "smooth_ms", "reject.threshold", "reject.hold_ms"),
    *("memory.seconds", "memory.repeat_s", "memory.radius", "memory.activity"),
)
"""Keys that do not affect training, and so can be tried on one set of weights."""
