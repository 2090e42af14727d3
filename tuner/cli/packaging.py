"""The command that takes a model out of emg-tune."""

from pathlib import Path
from typing import Annotated, Any

import typer

from tuner.cli.flags import Json, Results
from tuner.cli.output import emit, out
from tuner.store.paths import RESULTS


def package(
    model: Annotated[Path, typer.Argument(help="A model that `test` or `calibrate` saved.")],
    to: Annotated[Path, typer.Option("--out", help="The folder for the wheel and its model card.")],
    name: Annotated[str, typer.Option(help="The name by which the wheel is imported.")] = "emg_decoder",
    onnx: Annotated[bool, typer.Option("--onnx", help="Write one ONNX graph instead, for other languages.")] = False,
    results: Results = RESULTS,
    as_json: Json = False,
) -> None:
    """Write a model as a small wheel or an ONNX graph, which needs no emg-tune."""
    from tuner import packaging

    def show(result: dict[str, Any]) -> None:
        out.print(f"Its probabilities differ from the model's by at most {result['difference']:.0e}.")
        out.print(f"Wrote {result['path']}\nWrote {result['card']}")

    emit(as_json, packaging.package(model, to, name=name, onnx=onnx, results=results), show)
