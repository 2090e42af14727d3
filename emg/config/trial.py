"""A trial's config: everything that, with a data set and a seed, decides its result."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, field_validator, model_validator

from emg.config.catalogue import MODELS
from emg.config.conditions import (
    ADAPTED_BY_HAND,
    FOR_ACTING_TERMS,
    FOR_CHOSEN_MODELS,
    FOR_CLASSIC_MODELS,
    FOR_FEATURES,
    FOR_NETWORKS,
    ON_A_RING,
    when,
)
from emg.config.fields import Count, ModelName, NonNegative, Positive, Rate, Section
from emg.config.sections import (
    Align,
    Augment,
    Calibrating,
    FeatureSettings,
    Loss,
    MemoryConfig,
    Norm,
    Outside,
    Plateau,
    Reject,
    SplitConfig,
    Step,
    Window,
)

SHARED_BY_ENSEMBLE = ("window", "split", "calibration", "smooth_ms", "reject", "val_every", "norm.order", "ensemble")
"""Keys that decide which windows are played or what follows the vote, so an ensemble's decoders cannot differ in."""
REPLACED_WHOLE = ("loss", "models")
"""Sections that an entry of `ensemble` replaces. In the others it changes only the keys that it names."""


class Config(Section):
    """A trial's settings, with the reference's as defaults. Several models make a soft vote."""

    model: ModelName | Annotated[tuple[ModelName, ...], Field(min_length=1)] = "mhcnn"
    """A model, or a list of models whose probabilities are averaged."""
    models: Annotated[dict[ModelName, dict[str, Any]], FOR_CHOSEN_MODELS] = Field(default_factory=dict)
    """Each model's options, under its name."""
    window: Window = Window()
    steps: tuple[Step, ...] = ()
    """Signal steps, each written `{kind: NAME, option: ...}`. They run before the signal is cut into windows."""
    features: Annotated[FeatureSettings, FOR_FEATURES] = FeatureSettings()
    norm: Norm = Norm()
    align: Annotated[Align, ON_A_RING, ADAPTED_BY_HAND] = Align()
    adapt: Annotated[NonNegative, ADAPTED_BY_HAND] = 0
    """The weight of self-calibration."""
    memory: Annotated[MemoryConfig, ADAPTED_BY_HAND] = MemoryConfig()
    calibration: Calibrating = Calibrating()
    smooth_ms: NonNegative = 0
    """The probabilities are averaged over this long."""
    reject: Reject = Reject()
    background_share: Rate = 0.2
    """The share of each batch that is background activity, if the data set has any."""
    outside: Outside = Outside()
    augment: Annotated[Augment, ADAPTED_BY_HAND] = Augment()
    loss: Annotated[Loss, FOR_NETWORKS, FOR_ACTING_TERMS] = Loss()
    lr: Annotated[Positive, FOR_NETWORKS] = 1e-4
    """AdamW's learning rate."""
    schedule: Annotated[Literal["constant", "one_cycle", "plateau"], FOR_NETWORKS] = "constant"
    """`one_cycle` rises to `lr` and falls to 0."""
    plateau: Annotated[Plateau, FOR_NETWORKS, when("schedule", "plateau")] = Plateau()
    clip_norm: Annotated[Positive | None, FOR_NETWORKS] = None
    """The gradient of each step is scaled down to at most this length."""
    weight_decay: Annotated[NonNegative, FOR_NETWORKS] = 0
    """AdamW's decoupled weight decay."""
    dropout: Annotated[Rate, FOR_NETWORKS] = 0.2
    """The dropout rate."""
    batch_size: Annotated[Count, FOR_NETWORKS] = 512
    """The windows in one training step, over all workers."""
    batch_users: Annotated[Count | Literal["all"] | None, FOR_NETWORKS] = None
    """The users in each batch of a loss that balances them, as `trp` does. By default, as many as fit with 4 windows
    per gesture. The batch grows if it has no room for 3.
    """
    epochs: Annotated[Count, FOR_NETWORKS] = 100
    """The most epochs that a network trains for."""
    epoch_windows: Annotated[Count | None, FOR_NETWORKS] = None
    """An epoch trains on this many windows, by default all, and then validates. `auto` gives 200,000 over all folds in
    a search of five minutes, and grows with the square root of the time, from 16,000 up to five passes over the data.
    """
    fit_windows: Annotated[Count, FOR_CLASSIC_MODELS] = 200_000
    """The most windows that a scikit-learn model is fitted on. Each is augmented once."""
    patience: Annotated[Count | None, FOR_NETWORKS] = 5
    """Training stops after this many epochs without a better validation `monitor`. With null, it never stops early."""
    monitor: Annotated[Literal["objective", "loss"], FOR_NETWORKS] = "objective"
    val_every: Count = 1
    """Validation scores every n-th window, and `auto` one per 100 ms. Confirmations and tests score more."""
    precision: Annotated[Literal["auto", "float32", "bfloat16"], FOR_NETWORKS] = "auto"
    """`auto` is bfloat16 where the hardware has it and the network gains from it. Tests always score in float32."""
    split: SplitConfig = SplitConfig()
    ensemble: tuple[dict[str, Any], ...] = ()
    """Further decoders that vote with this one. Each entry holds the settings in which one differs from it.

    An entry replaces `loss` and `models` whole. Each decoder trains and adapts by itself, so a list in `model` is
    cheaper. A test's timeline shows the first decoder, and its importance and embeddings the last.
    """

    @field_validator("model")
    @classmethod
    def _in_context_is_alone(cls, model: str | tuple[str, ...]) -> str | tuple[str, ...]:
        if not isinstance(model, str) and "in_context" in model and len(model) > 1:
            raise ValueError("in_context adapts by itself, so let it vote as an entry of `ensemble`")
        return model

    @field_validator("memory")
    @classmethod
    def _memory_normalises_training(cls, memory: MemoryConfig, info: ValidationInfo) -> MemoryConfig:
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


SWEEPABLE = (
    *("norm.tau_s", "norm.cumulative", "norm.prior_s"),
    *("align.bonus", "adapt", "smooth_ms", "reject.threshold", "reject.hold_ms"),
    *("memory.seconds", "memory.repeat_s", "memory.radius", "memory.activity"),
    *("calibration.model_weight", "calibration.correction", "calibration.template_s"),
)
"""Keys that do not affect training, and so can be tried on one set of weights."""
