"""The effects as a table: for the terminal, the report and a paper."""

from emg.evaluation.statistics import points
from tuner.effect_study.findings import Effect, EffectFindings
from tuner.formatting.csv_text import csv_text
from tuner.formatting.markup import latex_table, markdown_table
from tuner.formatting.words import counted
from tuner.spaces.distribution import label, shown

HEADINGS = ["Setting", "Value", "Default", "Verdict", "Change", "Interval", "Worst quarter", "Seeds"]
TEXT_COLUMNS = 4


def cells(effect: Effect) -> list[str]:
    """One row under `HEADINGS`, in points."""
    texts = [effect.key, shown(effect.value), shown(effect.default), effect.verdict]
    if effect.change is None or effect.interval is None or effect.worst_quarter_change is None:
        return [*texts, "", "", "", ""]
    interval = " to ".join(map(points, effect.interval))
    return [*texts, points(effect.change), interval, points(effect.worst_quarter_change), str(effect.seeds)]


def table_text(findings: EffectFindings, table_format: str) -> str:
    """Markdown and LaTeX are in points. CSV has unrounded fractions, and the notes."""
    if table_format == "csv":
        return csv_text(map(_record, findings.effects))
    write = markdown_table if table_format == "markdown" else latex_table
    return write(HEADINGS, list(map(cells, findings.effects)), TEXT_COLUMNS)


def caption(findings: EffectFindings) -> str:
    """How to read the table."""
    users = max((each.users for each in findings.effects), default=0)
    if not users:
        return "No setting has been measured." if findings.effects else "The space searches no setting."
    text = (
        f"Changes are in points of the objective against the default, on the same {counted(users, 'user')} and the "
        "same seeds. The intervals allow for both, and hold all together 19 times in 20. "
        f"No effect means within ±{100 * findings.margin:g}."
    )
    if example := next((each for each in findings.effects if each.under and each.change is not None), None):
        under = " and ".join(f"{key}={shown(value)}" for key, value in example.under.items())
        text += f" A setting that acts only under a choice is measured there, as {example.key} under {under}."
    return text


def _record(effect: Effect) -> dict[str, object]:
    low, high = effect.interval or (None, None)
    return {
        "key": effect.key,
        "value": label(effect.value),
        "default": label(effect.default),
        "under": " ".join(f"{key}={label(value)}" for key, value in effect.under.items()),
        "verdict": effect.verdict,
        "change": effect.change,
        "interval_low": low,
        "interval_high": high,
        **effect.model_dump(include={"worst_quarter_change", "users", "seeds", "note"}),
    }
