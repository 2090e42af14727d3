"""The effects of a search's settings, as text for a terminal."""

from collections import Counter
from functools import partial
from itertools import groupby

from rich.text import Text

from emg.evaluation.statistics import few_users_warning
from tuner.effect_study.findings import Effect, EffectFindings
from tuner.effect_study.table import cells
from tuner.formatting.words import counted
from tuner.spaces.distribution import shown
from tuner.terminal.annotated_table import AnnotatedTable
from tuner.terminal.ending import Ending, rough_guide
from tuner.terminal.progress import params_text

_STYLES = {"better": "green", "worse": "red", "not measured": "dim"}
_TALLIED = {
    "better": "better than the default",
    "worse": "worse than the default",
    "no effect": "without effect",
    "cannot tell": "unclear",
    "not measured": "not measured",
}


def effects_ending(findings: EffectFindings, progress: str) -> Ending:
    """The last screen of a study of effects: how many values got each verdict, and the largest changes."""
    measured = [effect for effect in findings.effects if effect.change is not None]
    if not measured:
        return Ending([progress, "No setting has been measured."], warnings=findings.warnings)
    measured.sort(key=lambda effect: (effect.verdict in ("better", "worse"), abs(effect.change or 0)), reverse=True)
    users, tally = max(each.users for each in measured), Counter(str(each.verdict) for each in findings.effects)
    counts = ", ".join(f"{tally[verdict]} {words}" for verdict, words in _TALLIED.items() if tally[verdict])
    answer = f"{counted(len(findings.effects), 'value')} on {counted(users, 'user')}: {counts}."
    return Ending(
        [progress, answer, rough_guide(users)],
        table=partial(_largest_effects, measured),
        legend="Changes are in points of the objective, against the setting's default. Clear ones come first.",
        warnings=[each for each in findings.warnings if each != few_users_warning(users, "the search")],
    )


def _largest_effects(effects: list[Effect], rows: int) -> AnnotatedTable:
    table = AnnotatedTable("value", "change", "interval", "verdict", left={"value", "verdict"})
    for effect in effects[:rows]:
        _, _, _, verdict, change, interval, *_ = cells(effect)
        name = params_text({effect.key: effect.value}) + (
            f", under {params_text(effect.under)}" if effect.under else ""
        )
        table.add_row(name, change, interval, verdict, style=_STYLES.get(verdict, ""))
    table.add_count_of_rest(effects[rows:])
    return table


def effects_table(findings: EffectFindings) -> AnnotatedTable:
    """A heading for each setting, and a row for each of its values. Settings that nothing measured are only named."""
    headings = "value", "change", "interval", "worst quarter", "seeds", "verdict"
    table = AnnotatedTable(*headings, left={"value", "verdict"}, indent=2)
    unmeasured_by_reason: dict[str, list[str]] = {}
    for key, group in groupby(findings.effects, lambda effect: effect.key):
        effects = list(group)
        reason = effects[0].note
        if reason and all(effect.verdict == "not measured" and effect.note == reason for effect in effects):
            unmeasured_by_reason.setdefault(reason, []).append(key)
            continue
        under = "".join(f", under {name}={shown(value)}" for name, value in effects[0].under.items())
        table.add_line(Text.assemble((key, "bold"), f" against {shown(effects[0].default)}{under}"))
        for effect in effects:
            _, value, _, verdict, *figures = cells(effect)
            table.add_row(value, *figures, verdict, style=_STYLES.get(verdict, ""))
            table.add_note(effect.note)
    for reason, keys in unmeasured_by_reason.items():
        table.add_line(Text.assemble(("Not measured", "bold"), f" ({reason}): {', '.join(keys)}"))
    return table
