"""Users' own modules, named as `module:Class`, that must travel to a cluster."""

import importlib.util
import json
import re
from pathlib import Path

from tuner.records import Header


def modules_to_ship(header: Header) -> list[str]:
    """The file or package folder of each one that is not an installed package."""
    text = json.dumps(header.model_dump(include={"space", "configs"}))
    paths = []
    for name in set(re.findall(r'"([A-Za-z_]\w*)[\w.]*:\w+"', text)) - {"emg", "tuner"}:
        spec = importlib.util.find_spec(name)
        path = spec and next(iter(spec.submodule_search_locations or []), spec.origin)
        if path and not {"site-packages", "dist-packages"} & set(Path(path).parts):
            paths.append(path)
    return sorted(paths)
