"""A chart as a file of its own."""

import io
from pathlib import Path

from emg.errors import InputError
from emg.files import write_bytes
from tuner.reporting.charts import Chart
from tuner.reporting.figures import ChartFigure

_SUFFIXES = (".png", ".svg", ".pdf")
_DOTS_PER_INCH = 150


def save_chart(chart: Chart, path: Path) -> None:
    """The file's suffix gives its format."""
    if path.suffix.lower() not in _SUFFIXES or path.is_dir():
        raise InputError(f"--chart {path}: name a file that ends in {', '.join(_SUFFIXES[:-1])} or {_SUFFIXES[-1]}.")
    content = io.BytesIO()
    ChartFigure(chart).savefig(content, format=path.suffix[1:].lower(), dpi=_DOTS_PER_INCH)
    write_bytes(path, content.getvalue())
