"""The site's first page: the README, whose table of pages also makes the menu."""

import re
from pathlib import Path

from docs.generator.markdown import paragraphs


def page() -> str:
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8").replace("](docs/", "](")
    menus = []
    for caption, links in re.findall(r"^\| (.+?) \| (\[.*) \|$", readme.partition("## Manual")[2], re.MULTILINE):
        pages = re.findall(r"\]\(([\w-]+)\.md\)", links)
        menus.append("\n".join(["```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```"]))
    return paragraphs(readme, *menus)
