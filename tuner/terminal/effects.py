"""The effects of a search's settings, as text for a terminal."""

from itertools import groupby

from rich.text import Text

from tuner.effect_study.findings import EffectFindings
from tuner.effect_study.table import cells
from tuner.spaces.distribution import shown
from tuner.terminal.annotated_table import AnnotatedTable

_STYLES = {"better": "green", "worse": "red", "not measured": "dim"}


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
