"""The numbers behind the pictures of a tested model."""

import numpy as np

from emg.config import Config
from emg.decoding.pipeline import Pipeline
from emg.evaluation.measurements import SessionTimeline, Tsne
from emg.evaluation.metrics import balanced_accuracy, confusion
from emg.evaluation.sessions import Part, PlayedSession
from emg.runtime.stream import Decisions
from emg.runtime.windows import gather_windows

_IMPORTANCE_WINDOWS = 200
_TSNE_POINTS = 500
_MOST_EPOCHS = 12
_TIMELINE_STEP_MS, _TIMELINE_STEPS = 100, 1500
Examples = dict[str, tuple[np.ndarray, np.ndarray]]
"""Per user, some model inputs and their gestures."""
Importance = dict[str, dict[str, float]]
"""Per user and per channel or feature, the balanced accuracy that is lost by shuffling it."""


def timeline(session: PlayedSession, decisions: Decisions, config: Config) -> SessionTimeline:
    """The timeline of a session in which control was measured."""
    assert session.truth is not None
    playback, script = session.playback, session.script
    data, preprocessor = playback.input_cache.data, playback.input_cache.preprocessor
    step = preprocessor.windows_in(_TIMELINE_STEP_MS / session.step)
    shown = slice(0, step * _TIMELINE_STEPS, step)
    amplitudes, placements = [], playback.adapted(config).placements
    if data.description.kind == "signal":
        offsets = np.repeat(
            data.recordings["offset"][[clip.recording for clip in script.clips]], np.diff(script.firsts)
        )
        starts = (offsets + decisions.samples - preprocessor.length)[shown]
        deviations = gather_windows(data.signal, starts, preprocessor.length).std(1, dtype=float)
        amplitudes = [[float(f"{value:.3g}") for value in window] for window in deviations.tolist()]
    return SessionTimeline(
        user=session.user,
        step_s=step * session.step_ms / 1000,
        amplitudes=amplitudes,
        truth=session.truth[shown].tolist(),
        decisions=decisions.gestures[shown].tolist(),
        placements=(0 * session.truth if placements is None else placements)[shown].tolist(),
    )


def permutation_importance(part: Part, config: Config) -> tuple[Importance, Examples]:
    """The permutation importance on each user's first session, and the windows that it was measured on."""
    (pipeline,) = part.ensemble
    rng = np.random.default_rng(part.seed)
    classes = len(part.data.description.classes)
    importance: Importance = {}
    examples: Examples = {}
    for (session,) in part.sessions([config]):
        user, labels = session.user, session.labels
        if user in importance:
            continue
        chosen = rng.permutation(len(labels.indexes))[:_IMPORTANCE_WINDOWS]
        inputs = session.playback.adapted(config).inputs(labels.indexes[chosen])
        truth = labels.gestures[chosen]
        versions = [inputs]
        for columns in pipeline.preprocessor.column_groups.values():
            versions.append(inputs.copy())
            versions[-1][..., columns] = inputs[rng.permutation(len(inputs)), :, columns]
        predicted = pipeline.probabilities(np.concatenate(versions)).argmax(1).reshape(len(versions), -1)
        whole, *damaged = (balanced_accuracy(confusion(truth, each, classes)) for each in predicted)
        importance[user] = {
            name: whole - a for name, a in zip(pipeline.preprocessor.column_groups, damaged, strict=True)
        }
        examples[user] = (inputs, truth)
    return importance, examples


def neighbourhoods(pipeline: Pipeline, examples: Examples, classes: tuple[str, ...]) -> Tsne:
    """A t-SNE of the embeddings of a few windows per user."""
    from sklearn.manifold import TSNE

    per_user = max(2, _TSNE_POINTS // len(examples))
    embeddings = pipeline.embeddings(np.concatenate([inputs[:per_user] for inputs, _ in examples.values()]))
    points = TSNE(perplexity=min(30, len(embeddings) / 4), max_iter=400, random_state=0).fit_transform(embeddings)
    return Tsne(
        points=points.astype(float).round(2).tolist(),
        gestures=[classes[g] for _, truth in examples.values() for g in truth[:per_user]],
        users=[user for user, (_, truth) in examples.items() for _ in truth[:per_user]],
    )


def embedding_path(epochs: list[bytes], windows: int) -> dict[str, list[list[float]]]:
    """The embeddings as points in a plane, for evenly spaced epochs, under a PCA fitted on the last epoch."""
    from sklearn.decomposition import PCA

    arrays = [np.frombuffer(epoch, np.float16).reshape(windows, -1).astype(float) for epoch in epochs]
    if arrays[0].shape[1] < 2:
        return {}
    projection = PCA(2, random_state=0).fit(arrays[-1])
    shown = np.unique(np.linspace(0, len(arrays) - 1, _MOST_EPOCHS).round().astype(int))
    return {str(index + 1): projection.transform(arrays[index]).round(3).tolist() for index in shown}
