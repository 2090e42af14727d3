"""The effects of a search's settings in MLflow, on the search's own run."""

from tuner.effect_study.findings import EffectFindings
from tuner.effect_study.table import table_text
from tuner.spaces.distribution import label
from tuner.tracking.experiment import Experiment, parameter_name


def log_effects(experiment: Experiment, run_id: str, findings: EffectFindings, moment: float, step: int) -> None:
    """Each measured change as the metric `effect/KEY/VALUE`, and all of them as a table and a chart."""
    metrics = [
        (f"effect/{parameter_name(each.key)}/{parameter_name(label(each.value))}"[:250], each.change, moment, step)
        for each in findings.effects
        if each.change is not None
    ]
    if metrics:
        from tuner.reporting.effects_chart import effects_chart  # Matplotlib takes a while to import

        experiment.log(run_id, metrics)
        experiment.client.log_text(run_id, table_text(findings, "csv"), "effects.csv")
        experiment.log_charts(run_id, {"effects": effects_chart(findings)})
