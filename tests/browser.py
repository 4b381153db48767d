"""A visit in a thread of its own, and a real browser to look at it with."""

import os
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

FLAGS = [
    "--disable-quic",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def find_chromium():
    names = "chromium", "chromium-browser", "google-chrome"
    return next(filter(None, map(shutil.which, names)), None)


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=find_chromium(), args=FLAGS
        )
        yield browser
        browser.close()


@contextmanager
def running(practice):
    """Yield the future of a visit's table, once its page is served."""
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(practice.run)
        while not practice.url and not result.done():
            time.sleep(0.01)
        try:
            yield result
        finally:
            practice.stop()
        result.result()


def screenshot(page, name):
    """Keep a picture of a step, if PRACTICE_SCREENSHOTS names a folder for them."""
    if folder := os.environ.get("PRACTICE_SCREENSHOTS"):
        page.screenshot(path=Path(folder, f"{name}.png"))
