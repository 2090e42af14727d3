"""The chart of what a search's settings did: each value's change in the objective, with its interval."""

from tuner.effect_study.findings import Findings
from tuner.effect_study.table import caption
from tuner.reporting.charts import BLUE, GREEN, GREY, RED, Chart, Forest, ForestRow
from tuner.spaces.distribution import shown

_TITLE = "Which settings matter"
_COLOURS = {"better": GREEN, "worse": RED, "no effect": BLUE, "cannot tell": GREY}


def effects_chart(findings: Findings) -> Chart:
    rows = [
        ForestRow(
            name=f"{each.key} = {shown(each.value)}",
            value=100 * each.change,
            interval=(100 * each.interval[0], 100 * each.interval[1]),
            group=each.verdict,
        )
        for each in findings.effects
        if each.change is not None and each.interval
    ]
    unmeasured = dict.fromkeys(each.key for each in findings.effects if each.change is None)
    text = caption(findings)
    if unmeasured:
        text += f" Not measured, wholly or in part: {', '.join(unmeasured)}."
        text += "" if findings.designed else " `emg-tune search SPACE --effects` measures every setting."
    if not rows:
        return Chart(_TITLE, text)
    return Forest(_TITLE, text, rows, _COLOURS, "change in the objective (points)", 100 * findings.margin)
