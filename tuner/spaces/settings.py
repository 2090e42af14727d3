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
    """How many processes train one trial. Each takes `cpus` cores and `gpus` GPUs."""
    cpus: Count = 1
    gpus: NonNegative = 0
    """At most 1. A fraction lets trials share a GPU, and needs a single worker."""
    trainer: bool = False
    """Use TorchTrainer for a single worker too."""
    concurrency: Count | None = None
    """The most trials at once. By default, as many as fit on the cores and GPUs that the command may use."""
    retries: Index = 2
    """How often a trial resumes after its worker or node has died."""
    wait_for_nodes: bool = False
    """Start one more trial than fits, or `concurrency` trials, so that an autoscaler adds nodes. A waiting trial shows
    as running, and Ray Train logs a harmless timeout every minute.
    """

    @model_validator(mode="after")
    def _whole_gpus(self) -> "Resources":
        if self.gpus > 1 or (self.workers > 1 and 0 < self.gpus < 1):
            raise ValueError("gpus is per worker: at most 1, and a fraction only with one worker")
        return self

    @property
    def uses_trainer(self) -> bool:
        return self.trainer or self.workers > 1


class SearchLimits(Limits):
    """What a winner should keep to. A test checks these limits too, but for those on cost.

    A config that must exceed a limit on cost is ruled out before it trains, unless it is the baseline. It counts as no
    trial, but 50 in a row end the search. A scikit-learn model's size is known only once it is fitted.
    """

    parameters: Count | None = None
    """A network's weights, or the entries of a scikit-learn model's arrays. Voting models add up."""
    size_kb: Positive | None = None
    """The weights and fitted statistics on disk."""
    decision_ms: Positive | None = None
    """One streamed decision's time on an idle server core. It is estimated from the model's work, and not timed."""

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
    """The `top` best trials are trained again with so many further `seeds`, and then ranked by their average."""

    top: Index = 0
    seeds: Count = 3


class EnsembleSettings(Section):
    """The ensembles that a search makes of its trials, which must have the same windows and no hold time."""

    most: Annotated[Count, Field(le=10)] = 1
    """How many trials may vote. With 1, there is no ensemble."""
    decision_ms: Positive = 5
    """The processor time that they may take together for one streamed decision."""
    default: list[dict[str, Any]] = Field(default_factory=list)
    """Points of the space that vote with the baseline in the default ensemble, whatever they score alone."""


class Settings(Resources):
    """The `search:` section of a search space."""

    trials: Count | None = None
    """The search ends after so many trials or after `time`. Without either, it has 40 trials."""
    time: Annotated[Positive | None, BeforeValidator(seconds_of)] = None
    """Such as `20m`. No trial starts once the confirmation needs the rest, and running ones are pruned unless nearly
    done. At 3% over, all but the baseline are cut off. `--time` without `--trials` lifts the file's `trials`.
    """
    seed: Index = 0
    """Seeds the sampler and every trial."""
    sampler: Annotated[str, AfterValidator(checked_name)] = "tpe"
    """`tpe` and `gp` learn from earlier trials, `random` does not, and `grid` tries every combination. Name any other
    Optuna sampler as `module:Class`. `tpe` ranks pruned trials last, and `gp` assumes that they stayed as far behind.
    `gp` draws at random any key that only some trials have.
    """
    sampler_options: dict[str, Any] = Field(default_factory=dict)
    """The arguments of the sampler's constructor. It also gets `seed` and `n_startup_trials` if it takes them."""
    constraints: list[str] = Field(default_factory=list)
    """Conditions on the config's keys, which every trial meets."""
    startup_trials: Index = 8
    """How many trials `tpe` and `gp` first draw at random, pruned ones included."""
    scheduler: Literal["asha", "paired", "none"] | None = "asha"
    """`asha` prunes by successive halving, `paired` by comparison with the leader, and `none` does not prune."""
    grace: Annotated[float, Field(gt=0, lt=1)] = 0.15
    """Trials are compared after this share of their training, then after `grace` × `reduction`, and so on."""
    reduction: Annotated[float, Field(ge=1.5)] = 3
    """Under `asha`, one trial in so many goes on each time."""
    objective: ObjectiveKind = "mean_std"
    """`mean_std` is the users' mean minus `k` standard deviations, `worst` the worst user, and `worst_quarter` the mean
    of the worst quarter. `pareto` seeks the best trade-offs of mean against spread, and `export` keeps to those.
    """
    k: NonNegative = 1
    """How many standard deviations `mean_std` subtracts."""
    scenarios: OverScenarios = "shuffled"
    """Which accuracy stands for a user: that in `shuffled`, or their mean or their worst over the four scenarios."""
    limits: SearchLimits = SearchLimits()
    calibrate: Index = 0
    """Score each user after a calibration with this many repetitions of each gesture."""
    confirm: Confirm = Confirm()
    storage: str | None = None
    """A folder or `s3://bucket/prefix` for the checkpoints."""
    portfolio: list[dict[str, Any]] = Field(default_factory=list)
    """Points that are tried early, and not pruned for being behind. Each lists the dotted keys that it changes."""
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
