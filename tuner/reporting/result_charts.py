"""The charts of one tested config."""

import numpy as np

from emg.evaluation.measurements import Counts, Pca, Pictures, Points, Tsne
from tuner.evaluation.calibration import CalibrationPoint, CalibrationResult, gain_text
from tuner.evaluation.results import ConfigResult
from tuner.reporting.charts import BLUE, ORANGE, Axis, Bars, Chart, Heat, Panel, Plot, Series, colours
from tuner.reporting.session_chart import session_chart
from tuner.reporting.timeline import timeline_chart


def result_charts(result: ConfigResult, pictures: Pictures) -> dict[str, Chart]:
    """The charts by name. `pictures` is what the config's first seed recorded."""
    charts: dict[str, Chart] = {"test_users": users_chart(result), "confusion": _confusion(result)}
    if len(result.sessions) > 1:
        charts["sessions"] = session_chart(result)
    if result.calibration:
        charts["calibration"] = _calibration(result.label, result.calibration)
    if pictures.timeline and pictures.timeline.decisions:
        charts["timeline"] = timeline_chart(pictures.timeline, result.classes)
    if pictures.pca and pictures.pca.epochs:
        charts["embedding_pca"] = _embedding(pictures.pca, result.classes)
    if pictures.tsne:
        charts["tsne"] = _neighbourhoods(pictures.tsne, result.classes)
    if any(pictures.importance.values()):
        charts["importance"] = _importance(pictures.importance, result.users)
    return charts


def users_chart(result: ConfigResult, baseline: ConfigResult | None = None) -> Bars:
    caption = "Each test user's balanced accuracy, averaged over the seeds."
    levels = {"mean": result.scores.mean, "chance": 1 / len(result.classes)}
    return Bars("Test users", caption, result.users, levels, baseline.users if baseline else {})


def row_percentages(confusion: Counts) -> np.ndarray:
    """Where each gesture's windows went; NaN for a gesture that has none."""
    counts = np.array(confusion, float)
    made = counts.sum(1, keepdims=True)
    return np.asarray(100 * counts / np.where(made > 0, made, np.nan))


def _calibration(label: str, result: CalibrationResult) -> Plot:
    shuffled = result.shuffled
    objectives = [100 * own.objective for each in shuffled for own in (each.stranger, each.calibrated, each.lda)]
    y = Axis("objective (%)", span=(min(objectives) - 2, max(objectives) + 2))
    titles = {"same": "the rest of the same session", "later": "later sessions"}
    curves = {title: [point for point in shuffled if point.sessions == name] for name, title in titles.items()}
    return Plot(
        f"After a calibration: {label}",
        "With gestures in random order. At 0 repetitions the model is not calibrated. LDA is a simple classifier "
        "that learns from the wearer's repetitions and from nobody else. Those repetitions are never scored.",
        [_calibration_panel(curve, y, title) for title, curve in curves.items() if curve],
        answer=gain_text(result),
    )


def _calibration_panel(curve: list[CalibrationPoint], y: Axis, title: str) -> Panel:
    counts = [point.repetitions for point in curve]
    model = [100 * scores.objective for scores in (curve[0].stranger, *(point.calibrated for point in curve))]
    series = [
        Series("this model", [0, *counts], model, BLUE, "joined"),
        Series("LDA on only the repetitions", counts, [100 * point.lda.objective for point in curve], ORANGE, "joined"),
    ]
    return Panel(series, Axis("repetitions of each gesture", ticks={n: str(n) for n in (0, *counts)}), y, title)


def _confusion(result: ConfigResult) -> Heat:
    shares = row_percentages(result.confusion)
    errors = np.nan_to_num(shares) * (1 - np.eye(len(shares)))
    made, decided = (result.classes[index] for index in divmod(int(errors.argmax()), len(errors)))
    commonest = f"The commonest error is to take {made} for {decided}, in {errors.max():.0f}% of its windows."
    return Heat(
        "Confusion matrix",
        "Where each gesture's windows went, in percent, over all test users and seeds. A gesture that nobody made is "
        "blank.",
        rows=result.classes,
        columns=result.classes,
        values=shares,
        row_title="true gesture",
        column_title="predicted gesture",
        value_title="% of the row",
        answer=commonest if errors.any() else "The model makes no error.",
    )


def _embedding(pca: Pca, classes: list[str]) -> Plot:
    points = np.concatenate(list(pca.epochs.values()))
    margin = np.maximum(0.05 * np.ptp(points, axis=0), 1e-3)
    x, y = (Axis(span=span) for span in zip(points.min(0) - margin, points.max(0) + margin, strict=True))
    return Plot(
        "Embedding by epoch",
        "The same windows after each epoch, on the last epoch's first two principal components and on one scale.",
        [Panel(_clouds(own, pca.gestures, classes), x, y, f"epoch {n}") for n, own in pca.epochs.items()],
        small=True,
    )


def _neighbourhoods(tsne: Tsne, classes: list[str]) -> Plot:
    return Plot(
        "t-SNE of the test windows",
        "A model that carries over to new people groups windows by gesture and mixes the users. "
        "The distances between groups mean little.",
        [
            Panel(_clouds(tsne.points, tsne.gestures, classes), title="by gesture"),
            Panel(_clouds(tsne.points, tsne.users, list(dict.fromkeys(tsne.users))), title="by user"),
        ],
    )


def _clouds(points: Points, labels: list[str], names: list[str]) -> list[Series]:
    """A series for each of `names` that occurs. Its colour follows its place, so it is the same in every chart."""
    members: dict[str, Points] = {name: [] for name in names}
    for point, name in zip(points, labels, strict=True):
        members[name].append(point)
    return [
        Series(name, [x for x, _ in own], [y for _, y in own], colour)
        for (name, own), colour in zip(members.items(), colours(len(members)), strict=True)
        if own
    ]


def _importance(importance: dict[str, dict[str, float]], accuracies: dict[str, float]) -> Heat:
    users = sorted(importance, key=lambda user: accuracies.get(user, 1))
    inputs = list(dict.fromkeys(name for own in importance.values() for name in own))
    lost = 100 * np.array([[importance[user].get(name, np.nan) for user in users] for name in inputs])
    largest = max(1.0, float(np.nanmax(np.abs(lost))))
    means = np.nanmean(lost, axis=1)
    return Heat(
        "Permutation importance",
        "The points of balanced accuracy that each user loses when one input is shuffled, on a sample of windows.",
        rows=inputs,
        columns=users,
        values=lost,
        row_title="shuffled input",
        column_title="user, worst first",
        value_title="points lost",
        span=(-largest, largest),
        answer=f"Shuffling {inputs[means.argmax()]} costs the most: {means.max():.1f} points for the mean user.",
    )
