"""The public function that packages a model, and the model card that goes with it."""

import filecmp
from pathlib import Path
from typing import Any

from emg.decoding.model import Model, load_model
from emg.errors import InputError
from emg.files import write_bytes
from emg.packaging.graph import check_graph, graph_of
from emg.packaging.wheel import check_wheel, module_name, wheel_of
from tuner.evaluation.saved_model import test_that_saved
from tuner.evaluation.table import table_rows, table_text
from tuner.formatting.markup import markdown_table
from tuner.formatting.terms import objective_text
from tuner.formatting.words import counted, percent
from tuner.spaces.document import note
from tuner.store.paths import RESULTS
from tuner.store.records import Folder
from tuner.store.records.folder import TESTS


def package(
    model: Path | str, out: Path | str, *, name: str = "emg_decoder", onnx: bool = False, results: Path | str = RESULTS
) -> dict[str, Any]:
    """Write a model's wheel or ONNX graph and its card into the folder `out`, if it decides as the model does."""
    path, folder, name = Path(model), Path(out), module_name(name)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"--out {folder}: is a file. Name a folder.")
    loaded = load_model(path)
    card = _card(loaded, _original(path, Path(results)), name)
    try:
        file, content = (f"{name}.onnx", graph_of(loaded)) if onnx else wheel_of(loaded, name, card)
        difference = check_graph(loaded, content) if onnx else check_wheel(loaded, name, content)
    except InputError as error:
        raise InputError(f"{path}: cannot be packaged: {error}") from error
    write_bytes(folder / file, content)
    write_bytes(folder / f"{name}.md", card.encode())
    return {"path": str(folder / file), "card": str(folder / f"{name}.md"), "difference": difference}


def _original(path: Path, results: Path) -> Path:
    """The file in a test's folder of which `path` is a copy, or else `path`."""
    saved = results.glob(f"{TESTS}/*/models/*.pt")
    return next((each for each in saved if filecmp.cmp(each, path, shallow=False)), path)


def _card(model: Model, path: Path, name: str) -> str:
    about = model._about
    gestures = [[str(index), each, "yes" * (index == about.rest)] for index, each in enumerate(model.classes)]
    signal = {
        "Input": "samples" if about.windowing.has_signal else "ready-made features",
        "Rate": f"{model.rate_hz:g} Hz",
        "Channels": f"{model.channels}, in a ring" if about.ring else str(model.channels),
        "Their order": ", ".join(model.channel_names) or "as in the training data",
        "Unit": model.unit or "not recorded, so give the numbers unscaled, as the training device wrote them",
        "Window": f"{model.window_samples} samples, with a decision every {model.stride_samples}",
        "Streams": "no, since it has a zero-phase filter" if about.zero_phase else "yes",
        "Calibrated": "for one wearer" if model._calibration else "no",
    }
    cohorts = [
        [each["name"], each["licence"] or "not recorded", each["citation"] or "", each["url"] or ""]
        for each in model.cohorts
    ]
    sections = {
        "The signal that it expects": markdown_table(["Property", "Value"], [*map(list, signal.items())], 2),
        "Gestures": markdown_table(["Position", "Gesture", "Is rest"], gestures, 3),
        "Test results": _results(model, path),
        "The cohorts that it learnt from": markdown_table(["Cohort", "Licence", "Cite", "Address"], cohorts, 4)
        if cohorts
        else f"It was trained on {model._state['data']['name']}, by a release that recorded no cohorts or licences.\n",
    }
    heading = f"# {name}\n\nA decoder of gestures from EMG, which emg-tune packaged.\n"
    return heading + "".join(f"\n## {title}\n\n{text}" for title, text in sections.items())


def _results(model: Model, path: Path) -> str:
    if made_by := test_that_saved(path, model._state):
        (test, tested), every_row = made_by, table_rows(Folder(path.resolve().parent.parent))
        rows = [row.model_copy(update={"settings": {}}) for row in every_row if row.config == tested.label]
        if own := next((row for row in rows if row.variant == tested.config["window"]["variant"]), None):
            accuracy = percent(own.metrics["balanced_accuracy"].mean)
            users = counted(own.users, "simulated user" if test.data.simulated else "user")
            return (
                f"Its balanced accuracy was {accuracy} on {users}, in the row `{own.variant}`. "
                f"The objective is {objective_text(tested.objective)}. If the test trained its settings several "
                f"times, the figures are over all those trainings.\n\n{table_text(rows, 'markdown')}"
            )
    note(f"The card has no test results, as no finished test in --results saved {path}. A calibrated model has none.")
    return "None are known.\n"
