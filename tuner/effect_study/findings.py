"""What `effects` reports: each setting's change in the objective, with its interval and verdict."""

from typing import Any

from pydantic import BaseModel

from emg.errors import InputError
from emg.evaluation.effects import ALPHA, Estimate, Verdict, judged_by
from tuner.effect_study.evidence import Evidence
from tuner.effect_study.missing_parts import stand_in_for_missing_parts
from tuner.formatting.words import counted
from tuner.spaces.contrasts import Contrast, Design
from tuner.spaces.document import Params
from tuner.spaces.space import Space
from tuner.store.records import Folder
from tuner.trials.caveats import caveats

_NO_STUDY = (
    "This search looked for a winner, and a sampler's and a pruner's choices are no random sample. So only finished "
    "trials that changed one setting alone count. `emg-tune search SPACE --effects` measures every setting."
)
_ONE_SEED = "Every config was trained with one seed, so the intervals assume the usual luck of seeds, and may miss."
_WORST_QUARTER = "A sample's worst user estimates nothing, so the changes are in the mean of the worst quarter."


class Needs(BaseModel):
    """How many users and seeds a study would need in all."""

    users: int
    seeds: int


class Effect(BaseModel):
    """One value of a setting against its `default`. Changes are fractions, and None if it was not measured."""

    key: str
    value: Any
    default: Any
    under: Params
    """The choices that the setting acts under. Both sides have them."""
    verdict: Verdict = "not measured"
    change: float | None = None
    interval: tuple[float, float] | None = None
    worst_quarter_change: float | None = None
    users: int = 0
    seeds: int = 0
    needs: Needs | None = None
    """What would settle a verdict of `cannot tell`, if anything would."""
    note: str = ""


class EffectFindings(BaseModel):
    """The effects of a search's settings, in the order of its space."""

    name: str
    designed: bool
    """Whether the search was a study of effects."""
    margin: float
    confidence: float
    """The level of each interval, with which all of them hold together 19 times in 20."""
    effects: list[Effect]
    warnings: list[str]


def findings_of(folder: Folder, margin: float | None = None) -> EffectFindings:
    """What the search's records tell of its settings. `margin` is in points, and by default the search's own."""
    search, trials = folder.search(), folder.trials()
    if margin is not None and not 0 < margin < 100:
        raise InputError(f"--margin is in points of the objective, so it lies between 0 and 100; not {margin:g}.")
    stand_in_for_missing_parts(search, trials)
    settings = search.settings
    design = Design(Space.of(search.space, search.data.ring), settings.measured_keys)
    evidence = Evidence(search, design, trials, folder.trials("confirmations"))
    contrasts = design.contrasts if settings.effects else _contrasts_of_search(design, evidence)
    # Pruned trials count too. Intervals that hold for all that was tried hold for those that were allowed to finish.
    alpha = ALPHA / max(1, len(contrasts) if settings.effects else sum(map(evidence.was_tried, contrasts)))
    margin = (margin or settings.margin) / 100
    effects = []
    for contrast in contrasts:
        effect = Effect(**vars(contrast))
        if found := evidence.estimate(contrast):
            _judge(effect, found, alpha, margin)
            if diverged := evidence.diverged(contrast):
                effect.note = f"diverged with {counted(len(diverged), 'seed')}, which counts as guessing"
        elif contrast.key not in design.conditions:
            effect.note = "it affects no trial on this data set"
        else:
            untried = "its turn has not come" if settings.effects else "no trial changed it alone"
            effect.note = evidence.obstacle(contrast) or untried
        effects.append(effect)
    warnings = caveats(search, trials[0].config if trials else None, max((each.users for each in effects), default=0))
    warnings += [] if settings.effects else [_NO_STUDY]
    warnings += [_ONE_SEED] if max((each.seeds for each in effects), default=0) == 1 else []
    warnings += [_WORST_QUARTER] if judged_by(settings.goal) != settings.goal else []
    return EffectFindings(
        name=search.name,
        designed=bool(settings.effects),
        margin=margin,
        confidence=1 - alpha,
        effects=effects,
        warnings=warnings,
    )


def _judge(effect: Effect, found: Estimate, alpha: float, margin: float) -> None:
    effect.change, effect.worst_quarter_change = found.change, found.worst_quarter_change
    effect.interval, effect.verdict = found.interval(alpha), found.verdict(alpha, margin)
    effect.users, effect.seeds = found.users, found.seeds
    if effect.verdict != "cannot tell":
        return
    if (needs := found.needs(alpha, margin)) is None:
        effect.note = "no study could settle it with so narrow a margin"
        return
    users, seeds = needs
    effect.needs = Needs(users=users, seeds=seeds)
    if users == found.users:
        effect.note = f"needs more seeds: about {seeds}"
    else:
        effect.note = f"needs more users: about {users}, with {counted(seeds, 'seed')}"


def _contrasts_of_search(design: Design, evidence: Evidence) -> list[Contrast]:
    """The values that trials tried alone. The design's values stand for choices, and for ranges that have none."""
    tried, contrasts = evidence.tried_contrasts(), []
    for key in design.keys:
        own = [each for each in design.contrasts if each.key == key]
        sampled = [each for each in tried if each.key == key and each not in own]
        if sampled:
            by_value = {each.value: each for each in sampled + list(filter(evidence.was_tried, own))}
            own = [by_value[value] for value in sorted(by_value)]
        contrasts += own
    return contrasts
