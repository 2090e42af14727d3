"""The effects of a search's settings in MLflow, on the search's own run."""

from tuner.effect_study.findings import Findings
from tuner.effect_study.table import table_text
from tuner.reporting.figures import effects_figure
from tuner.spaces.distribution import label
from tuner.tracking.experiment import Experiment, parameter_name


def log_effects(experiment: Experiment, run_id: str, findings: Findings, moment: float, step: int) -> None:
    """Each measured change as the metric `effect/KEY/VALUE`, and all of them as a table and a chart."""
    metrics = [
        (f"effect/{parameter_name(each.key)}/{parameter_name(label(each.value))}"[:250], each.change, moment, step)
        for each in findings.effects
        if each.change is not None
    ]
    if metrics:
        experiment.log(run_id, metrics)
        experiment.client.log_text(run_id, table_text(findings, "csv"), "effects.csv")
        experiment.client.log_figure(run_id, effects_figure(findings), "effects.png")
