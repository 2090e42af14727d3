"""`python -m docs.generator` writes docs/generated."""

from docs.generator import stored_pages

for path, text in stored_pages().items():
    path.parent.mkdir(exist_ok=True)
    path.write_text(text, encoding="utf-8")
