"""How a search is run, as opposed to what it tries."""

import re
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from emg.config import Count, Index, Limits, NonNegative, Objective, Positive, Section
from emg.config.objective import ObjectiveKind, OverScenarios
from tuner.spaces.samplers import checked_name


def seconds_of(duration: Any) -> Any:
    """The seconds in a duration such as `90s`, `20m`, `1.5h` or `1h30m`. A number is left as it is."""
    if not isinstance(duration, str):
        return duration
    text = duration.lower().replace(" ", "").replace("min", "m")
    if not re.fullmatch(r"(\d+(\.\d+)?[dhms])+|\d+(\.\d+)?", text):
        raise ValueError(f"'{duration}' is no duration; write it like 90s, 20m or 1h30m")
    units = {"d": 86400, "h": 3600, "m": 60, "s": 1, "": 1}
    return sum(float(number) * units[unit] for number, unit in re.findall(r"([\d.]+)([dhms]?)", text))


class Resources(Section):
    """What one trial takes: `workers`, each with `cpus` and `gpus`."""

    workers: Count = 1
    cpus: Count = 1
    gpus: NonNegative = 0
    trainer: bool = False
    """Use TorchTrainer for a single worker too."""
    concurrency: Count | None = None
    retries: Index = 2
    wait_for_nodes: bool = False

    @model_validator(mode="after")
    def _whole_gpus(self) -> "Resources":
        if self.gpus > 1 or (self.workers > 1 and 0 < self.gpus < 1):
            raise ValueError("gpus is per worker: at most 1, and a fraction only with one worker")
        return self

    @property
    def uses_trainer(self) -> bool:
        return self.trainer or self.workers > 1


class SearchLimits(Limits):
    """A search's limits. Beside those on a config's behaviour, which a test checks too, they bound its model's cost."""

    parameters: Count | None = None
    size_kb: Positive | None = None
    decision_ms: Positive | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_any_limits(cls, limits: Any) -> Any:
        return limits.model_dump() if isinstance(limits, Limits) else limits

    @property
    def enabled(self) -> bool:
        return bool(self.on_cost) or self.on_behaviour.enabled

    @property
    def on_behaviour(self) -> Limits:
        return Limits(**self.model_dump(include=set(Limits.model_fields)))

    @property
    def on_cost(self) -> dict[str, float]:
        return self.model_dump(exclude=set(Limits.model_fields), exclude_none=True)


class Confirm(Section):
    """How many of the best trials are trained again, and with how many further seeds."""

    top: Index = 0
    seeds: Count = 3


class EnsembleSettings(Section):
    """The ensembles that a search makes of its trials: their limits, and one that is known beforehand."""

    most: Annotated[Count, Field(le=10)] = 1
    """How many trials may vote. With 1, there is no ensemble."""
    decision_ms: Positive = 5
    """The processor time that they may take together for one streamed decision."""
    default: list[dict[str, Any]] = Field(default_factory=list)
    """Points of the space that vote with the baseline in the default ensemble, whatever they score alone."""


class Settings(Resources):
    """The `search:` section of a search space."""

    trials: Count | None = None
    time: Annotated[Positive | None, BeforeValidator(seconds_of)] = None
    seed: Index = 0
    sampler: Annotated[str, AfterValidator(checked_name)] = "tpe"
    sampler_options: dict[str, Any] = Field(default_factory=dict)
    """The arguments of the sampler's constructor."""
    constraints: list[str] = Field(default_factory=list)
    """Conditions on the config's keys, which every trial meets."""
    startup_trials: Index = 8
    scheduler: Literal["asha", "paired", "none"] | None = "asha"
    grace: Annotated[float, Field(gt=0, lt=1)] = 0.15
    reduction: Annotated[float, Field(ge=1.5)] = 3
    objective: ObjectiveKind = "mean_std"
    k: NonNegative = 1
    scenarios: OverScenarios = "shuffled"
    limits: SearchLimits = SearchLimits()
    calibrate: Index = 0
    confirm: Confirm = Confirm()
    storage: str | None = None
    portfolio: list[dict[str, Any]] = Field(default_factory=list)
    """Points of the space that are tried right after the baseline."""
    drop_unfit: bool = False
    """Leave out the choices that the data set rules out, instead of refusing the space."""
    share_time: bool = False
    """Give each choice of `model` the same time, and let the sampler choose only the rest."""
    ensemble: EnsembleSettings = EnsembleSettings()
    must_beat_baseline: bool = False
    """Rank the baseline above every trial whose lead over it is within the noise."""
    shrink_leads: bool = False
    """Let the trial win that is expected to do best on strangers. `must_beat_baseline` overrides it."""
    least_gain: Annotated[Positive, Field(lt=100)] | None = None
    """End a search without a number of trials once the rest of its time promises fewer points than this."""
    effects: bool | list[str] = False
    """Measure the settings' effects instead of looking for a winner: all of them, or those at these keys."""
    margin: Annotated[Positive, Field(lt=100)] = 1
    """The change in the objective, in points, within which a setting has no effect."""

    @property
    def favours_defaults(self) -> bool:
        """Whether a trial needs more than a higher objective to win in place of a default."""
        return self.must_beat_baseline or self.shrink_leads

    @property
    def measured_keys(self) -> list[str]:
        """The keys that `effects` names. Without any, all are measured."""
        return self.effects if isinstance(self.effects, list) else []

    @property
    def goal(self) -> Objective:
        """The whole objective. The stored key `objective` holds only its kind."""
        return Objective(
            kind=self.objective,
            k=self.k,
            scenarios=self.scenarios,
            limits=self.limits.on_behaviour,
            calibrate=self.calibrate,
        )

    @property
    def confirmation_seeds(self) -> range:
        return range(self.seed + 1, self.seed + 1 + self.confirm.seeds)

    @property
    def resources(self) -> Resources:
        return Resources(**self.model_dump(include=set(Resources.model_fields)))
