"""A page opened in a real, headless Chromium."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import pytest
from playwright.sync_api import Browser, Page, sync_playwright

_FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@dataclass
class Visit:
    page: Page
    errors: list[str] = field(default_factory=list)
    """Console errors, uncaught exceptions and dialogs."""
    requests: list[str] = field(default_factory=list)
    """Every address asked for, but the page's own and inline data."""


@contextmanager
def chromium() -> Iterator[Browser]:
    """Skips the test where there is no Chromium."""
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not path:
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=path, args=_FLAGS) as browser:
        yield browser


@contextmanager
def visiting(browser: Browser, url: str, phone: bool = False) -> Iterator[Visit]:
    viewport = {"width": 390, "height": 844} if phone else {"width": 1280, "height": 900}
    with browser.new_context(viewport=viewport, has_touch=phone) as context:
        context.set_default_timeout(180_000)  # a page of many charts takes long on a busy machine
        visit = Visit(context.new_page())
        page, inline = visit.page, ("data:", "blob:")
        page.on("console", lambda message: message.type == "error" and visit.errors.append(message.text))
        page.on("pageerror", lambda error: visit.errors.append(str(error)))
        page.on("dialog", lambda dialog: (visit.errors.append(f"dialog: {dialog.message}"), dialog.dismiss()))
        page.on("request", lambda r: r.url == url or r.url.startswith(inline) or visit.requests.append(r.url))
        page.goto(url)
        yield visit
