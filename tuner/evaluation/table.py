"""A final test as a paper's table: each config under each window variant, as mean ± std over the test users."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from pydantic import BaseModel

from emg.data.names import some
from emg.evaluation.statistics import Comparison, interval, points
from tuner.evaluation.calibration import CALIBRATION_WINDOWS, CalibrationPoint, calibration_result
from tuner.evaluation.folds import guides
from tuner.evaluation.results import (
    baseline_comparisons,
    counted_measurements,
    finished_trainings,
    is_cross_user,
    variant_metrics,
)
from tuner.evaluation.table_settings import shown_settings
from tuner.formatting.csv_text import csv_text
from tuner.formatting.markup import latex_table, markdown_table
from tuner.formatting.terms import VARIANT_WORDS
from tuner.store.records import Folder, Scores, UserMetrics, accuracies_of

TableFormat = Literal["markdown", "csv", "latex"]
_HEADINGS = {
    "accuracy": "Accuracy",
    "active_accuracy": "Active accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "macro_f1": "Macro F1",
}
_CALIBRATION_HEADINGS = [
    *("Config", "Sessions", "Repetitions", "Users", "Not calibrated (%)", "Calibrated (%)"),
    *("LDA on those repetitions only (%)", "Objective, calibrated (%)", "Its gain (points)", "p (Holm)"),
]
_SESSIONS = {"same": "rest of the first", "later": "all later"}


class Spread(BaseModel):
    """A metric's mean and standard deviation (ddof 0) over users."""

    mean: float
    std: float


class TableRow(BaseModel):
    """One config under one window variant."""

    config: str
    settings: dict[str, str]
    """Its values of the keys that were searched, and of those in which the test's configs differ."""
    variant: str
    users: int
    metrics: dict[str, Spread]
    """A metric that is undefined for every user is left out."""
    objective: float
    interval: tuple[float, float] | None
    comparison: Comparison | None = None
    """With its baseline, under the same variant."""
    test: str
    data: str
    data_fingerprint: str
    cross_user: bool
    not_strangers: list[str]
    """The test users who are left out."""
    folds: int | None
    guided_search: list[str]
    """The users who count in a test in folds although the config's search saw them."""
    calibration: list[CalibrationPoint] = []
    """The scores after a calibration, in `shuffled`. Only the row of the config's own variant has them."""


def table_rows(folder: Folder) -> list[TableRow]:
    """The table of one test, and so of one data set."""
    test = folder.test()
    settings = shown_settings(test.configs, folder.results)
    rows: dict[tuple[int, str], TableRow] = {}
    accuracies: dict[tuple[int, str], dict[str, float]] = {}
    for index, trials in finished_trainings(folder).items():
        (seeds, left_out), goal = counted_measurements(test, index, trials), test.configs[index].objective
        for variant, users in variant_metrics(seeds, test.data.rest).items():
            own = accuracies[index, variant] = accuracies_of(users)
            rows[index, variant] = TableRow(
                config=test.configs[index].label,
                settings=settings[index],
                variant=variant,
                users=len(users),
                metrics=_spreads(users.values()),
                objective=Scores.of(own.values(), goal).objective,
                interval=interval(list(own.values()), goal),
                test=folder.path.name,
                data=test.data.name,
                data_fingerprint=test.data.fingerprint,
                cross_user=is_cross_user(test, index, left_out),
                not_strangers=left_out,
                folds=len(test.folds) or None,
                guided_search=[user for user in guides(test, test.configs[index]) if user in users],
            )
        if calibration := calibration_result([seed.calibrated or {} for seed in seeds], test.calibrate, goal):
            rows[index, test.configs[index].config["window"]["variant"]].calibration = calibration.shuffled
    for variant in dict.fromkeys(variant for _, variant in rows):
        by_config = {index: own for (index, name), own in accuracies.items() if name == variant}
        for index, comparison in baseline_comparisons(test.configs, by_config).items():
            rows[index, variant].comparison = comparison
    return list(rows.values())


def table_text(rows: list[TableRow], table_format: TableFormat) -> str:
    """The table in percent for Markdown and LaTeX. CSV has unrounded shares, with means and deviations apart."""
    if table_format == "csv":
        return csv_text(
            {"config": row.config, **row.settings, "variant": row.variant, "users": row.users}
            | {f"{name}_{part}": value for name, spread in row.metrics.items() for part, value in spread}
            | row.model_dump(include={"test", "data", "data_fingerprint", "cross_user"})
            | {"not_strangers": " ".join(row.not_strangers)}
            | ({"folds": row.folds, "guided_search": " ".join(row.guided_search)} if row.folds else {})
            | _unrounded_verdict(row)
            | _unrounded_calibration(row)
            for row in rows
        )
    names = ["Config", *rows[0].settings, "Variant"]
    headings = [*names, *(f"{heading} (%)" for heading in _HEADINGS.values()), "Objective (%)", "95% interval"]
    if any(row.comparison for row in rows):
        headings += ["Against the baseline (points)", "p (Holm)"]
    cells = [_cells(row)[: len(headings)] for row in rows]
    table = markdown_table if table_format == "markdown" else latex_table
    tables = [table(headings, cells, text_columns=len(names))]
    if calibrated := [_calibration_cells(row, point) for row in rows for point in row.calibration]:
        tables.append(table(_CALIBRATION_HEADINGS, calibrated, text_columns=2))
    before_caption = "\n" if table_format == "markdown" else "% "
    return "\n".join(tables) + f"{before_caption}{_caption(rows)}\n"


def _cells(row: TableRow) -> list[str]:
    cells = [row.config, *row.settings.values(), row.variant, *(_cell(row.metrics.get(name)) for name in _HEADINGS)]
    cells += [f"{100 * row.objective:.1f}", " to ".join(f"{100 * end:.1f}" for end in row.interval or ())]
    return [*cells, *_change_cells(row.comparison)]


def _calibration_cells(row: TableRow, point: CalibrationPoint) -> list[str]:
    cells = [row.config, _SESSIONS[point.sessions], str(point.repetitions), str(len(point.users))]
    cells += [_cell(Spread(mean=each.mean, std=each.std)) for each in (point.stranger, point.calibrated, point.lda)]
    return [*cells, f"{100 * point.calibrated.objective:.1f}", *_change_cells(point.comparison)]


def _change_cells(comparison: Comparison | None) -> list[str]:
    if comparison is None:
        return ["", ""]
    change, bounds = points(comparison.objective_change), comparison.objective_interval
    return [f"{change} ({' to '.join(map(points, bounds))})" if bounds else change, comparison.p_text]


def _unrounded_calibration(row: TableRow) -> dict[str, float]:
    """Columns such as `calibrated_1_later_mean`."""
    return {
        f"{method}_{point.sessions}_{name}": value
        for point in row.calibration
        for method, scores in point.by_method.items()
        for name, value in scores
    }


def _unrounded_verdict(row: TableRow) -> dict[str, float | None]:
    low, high = row.interval or (None, None)
    figures = {"objective": row.objective, "objective_low": low, "objective_high": high}
    if found := row.comparison:
        low, high = found.objective_interval or (None, None)
        figures |= {"change": found.objective_change, "change_low": low, "change_high": high}
        figures |= {"p": found.p, "p_holm": found.p_holm}
    return figures


def _caption(rows: list[TableRow]) -> str:
    """One line that says where the figures are from, and of whom."""
    first = rows[0]
    caption = f"Test {first.test} on {first.data} ({first.data_fingerprint[:8]})."
    variants = dict.fromkeys(f"{row.variant} is {VARIANT_WORDS[row.variant]}" for row in rows)
    caption += f" The variant says how much of each gesture is scored: {'; '.join(variants)}."
    if first.folds:
        caption += f" All {first.users} users, held out in {first.folds} folds."
    if guided := dict.fromkeys(user for row in rows for user in row.guided_search):
        caption += f" Users who guided a config's search: {some(guided)}."
    if left_out := dict.fromkeys(user for row in rows for user in row.not_strangers):
        caption += f" Left out where they are no strangers: {some(left_out)}."
    if within_user := dict.fromkeys(row.config for row in rows if not row.cross_user):
        caption += f" Not cross-user: {some(within_user)}."
    if any(row.calibration for row in rows):
        caption += f" The second table has balanced accuracies. {CALIBRATION_WINDOWS}"
    return " ".join(caption.split())


def _spreads(users: Iterable[UserMetrics]) -> dict[str, Spread]:
    users = list(users)
    defined = {name: [value for own in users if (value := own[name]) is not None] for name in _HEADINGS}
    return {name: Spread(mean=float(np.mean(own)), std=float(np.std(own))) for name, own in defined.items() if own}


def _cell(spread: Spread | None) -> str:
    return f"{100 * spread.mean:.1f} ± {100 * spread.std:.1f}" if spread else ""
