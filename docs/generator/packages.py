"""The source's packages, in the layers that import-linter enforces."""

import tomllib
from pathlib import Path

from docs.generator.docstrings import of_module
from docs.generator.markdown import prose, table


def packages() -> str:
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))
    rows = []
    for contract in project["tool"]["importlinter"]["contracts"]:
        if contract.get("containers") in (["emg"], ["tuner"]):
            names = [
                f"{contract['containers'][0]}.{name}" for layer in contract["layers"] for name in layer.split(" | ")
            ]
            rows += [(f"`{name}`", prose(of_module(name).partition("\n")[0])) for name in names]
    return table(("Package", "Job"), rows)
