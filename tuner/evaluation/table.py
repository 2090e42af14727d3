"""A final test as a paper's table: each config under each window variant, as mean ± std over the test users."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from pydantic import BaseModel

from emg.data.names import some
from tuner.evaluation.folds import guides
from tuner.evaluation.results import counted_measurements, finished_trainings, is_cross_user, variant_metrics
from tuner.formatting.csv_text import csv_text
from tuner.formatting.markup import latex_table, markdown_table
from tuner.spaces.distribution import label
from tuner.spaces.document import ConfigTree, flattened
from tuner.store.records import Folder, Tested
from tuner.store.records.scores import UserMetrics

TableFormat = Literal["markdown", "csv", "latex"]
_HEADINGS = {
    "accuracy": "Accuracy",
    "active_accuracy": "Active accuracy",
    "balanced_accuracy": "Balanced accuracy",
    "macro_f1": "Macro F1",
}


class Spread(BaseModel):
    """A metric's mean and standard deviation (ddof 0) over users."""

    mean: float
    std: float


class TableRow(BaseModel):
    """One config under one window variant."""

    config: str
    settings: dict[str, str]
    """Its values of the keys in which the test's configs differ."""
    variant: str
    users: int
    metrics: dict[str, Spread]
    """A metric that is undefined for every user is left out."""
    test: str
    data: str
    data_fingerprint: str
    cross_user: bool
    not_strangers: list[str]
    """The test users who are left out."""
    folds: int | None
    guided_search: list[str]
    """The users who count in a test in folds although the config's search saw them."""


def table_rows(folder: Folder) -> list[TableRow]:
    """The table of one test, and so of one data set."""
    test = folder.test()
    settings, rows = _differing_settings(test.configs), []
    for index, trials in finished_trainings(folder).items():
        seeds, left_out = counted_measurements(test, index, trials)
        rows += [
            TableRow(
                config=test.configs[index].label,
                settings=settings[index],
                variant=variant,
                users=len(users),
                metrics=_spreads(users.values()),
                test=folder.path.name,
                data=test.data.name,
                data_fingerprint=test.data.fingerprint,
                cross_user=is_cross_user(test, index, left_out),
                not_strangers=left_out,
                folds=len(test.folds) or None,
                guided_search=[user for user in guides(test, test.configs[index]) if user in users],
            )
            for variant, users in variant_metrics(seeds, test.data.rest).items()
        ]
    return rows


def table_text(rows: list[TableRow], table_format: TableFormat) -> str:
    """The table in percent for Markdown and LaTeX. CSV has unrounded shares, with means and deviations apart."""
    if table_format == "csv":
        return csv_text(
            {"config": row.config, **row.settings, "variant": row.variant, "users": row.users}
            | {f"{name}_{part}": value for name, spread in row.metrics.items() for part, value in spread}
            | row.model_dump(include={"test", "data", "data_fingerprint", "cross_user"})
            | {"not_strangers": " ".join(row.not_strangers)}
            | ({"folds": row.folds, "guided_search": " ".join(row.guided_search)} if row.folds else {})
            for row in rows
        )
    names = ["Config", *rows[0].settings, "Variant"]
    headings = [*names, *(f"{heading} (%)" for heading in _HEADINGS.values())]
    cells = [
        [row.config, *row.settings.values(), row.variant, *(_cell(row.metrics.get(name)) for name in _HEADINGS)]
        for row in rows
    ]
    if table_format == "markdown":
        return f"{markdown_table(headings, cells, text_columns=len(names))}\n{_caption(rows)}\n"
    return f"{latex_table(headings, cells, text_columns=len(names))}% {_caption(rows)}\n"


def _caption(rows: list[TableRow]) -> str:
    """One line that says where the figures are from, and of whom."""
    first = rows[0]
    caption = f"Test {first.test} on {first.data} ({first.data_fingerprint[:8]})."
    if first.folds:
        caption += f" All {first.users} users, held out in {first.folds} folds."
    if guided := dict.fromkeys(user for row in rows for user in row.guided_search):
        caption += f" Users who guided a config's search: {some(guided)}."
    if left_out := dict.fromkeys(user for row in rows for user in row.not_strangers):
        caption += f" Left out where they are no strangers: {some(left_out)}."
    if within_user := dict.fromkeys(row.config for row in rows if not row.cross_user):
        caption += f" Not cross-user: {some(within_user)}."
    return " ".join(caption.split())


def _differing_settings(configs: list[Tested]) -> list[dict[str, str]]:
    """Per config, its values of the keys that differ. A part's options count only among the configs that have it."""
    values = [_settings(each) for each in configs]
    keys = dict.fromkeys(key for own in values for key in own)
    differing = [key for key in keys if len({own[key] for own in values if key in own}) > 1]
    return [{key: own.get(key, "") for key in differing} for own in values]


def _settings(tested: Tested) -> dict[str, str]:
    """A config's values by key, or `by fold` where its folds differ."""
    folds = [_values(config) for config in tested.fold_configs or [tested.config]]
    values = {key: {own[key] for own in folds if key in own} for own in folds for key in own}
    return {key: own.pop() if len(own) == 1 else "by fold" for key, own in values.items()}


def _values(config: ConfigTree) -> dict[str, str]:
    """`loss.terms` names the terms that act beside `loss.kind`."""
    loss = config["loss"]
    added = [name for name, options in loss.items() if isinstance(options, dict) and name != loss["kind"]]
    return {key: label(value) for key, value in flattened(config).items()} | {"loss.terms": " ".join(added)}


def _spreads(users: Iterable[UserMetrics]) -> dict[str, Spread]:
    users = list(users)
    defined = {name: [value for own in users if (value := own[name]) is not None] for name in _HEADINGS}
    return {name: Spread(mean=float(np.mean(own)), std=float(np.std(own))) for name, own in defined.items() if own}


def _cell(spread: Spread | None) -> str:
    return f"{100 * spread.mean:.1f} ± {100 * spread.std:.1f}" if spread else ""
