"""The effects of a search's settings, as text for a terminal."""

from itertools import groupby

from rich.console import Group
from rich.padding import Padding
from rich.text import Text

from tuner.effect_study.findings import Findings
from tuner.effect_study.table import cells
from tuner.spaces.distribution import shown

_STYLES = {"better": "green", "worse": "red", "not measured": "dim"}


def effects_table(findings: Findings) -> Group:
    """A heading for each setting, and a row for each of its values. Settings that nothing measured are only named."""
    row = "  {:<14} {:>6} {:>15} {:>13} {:>5}  {}".format
    lines: list[Text | Padding] = [
        Text(row("value", "change", "interval", "worst quarter", "seeds", "verdict"), "bold")
    ]
    unmeasured_by_reason: dict[str, list[str]] = {}
    for key, group in groupby(findings.effects, lambda effect: effect.key):
        effects = list(group)
        reason = effects[0].note
        if reason and all(effect.verdict == "not measured" and effect.note == reason for effect in effects):
            unmeasured_by_reason.setdefault(reason, []).append(key)
            continue
        under = "".join(f", under {name}={shown(value)}" for name, value in effects[0].under.items())
        lines.append(Text.assemble((key, "bold"), f" against {shown(effects[0].default)}{under}"))
        for effect in effects:
            _, value, _, verdict, *figures = cells(effect)
            lines.append(Text(row(value, *figures, verdict), _STYLES.get(verdict, "")))
            if effect.note:
                lines.append(Padding(Text(effect.note, "dim"), (0, 0, 0, 18), expand=False))
    for reason, keys in unmeasured_by_reason.items():
        lines.append(Text.assemble(("Not measured", "bold"), f" ({reason}): {', '.join(keys)}"))
    return Group(*lines)
