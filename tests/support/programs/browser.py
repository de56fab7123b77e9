"""Headless Chromium, for the pages that armd makes. Without it a test skips."""

import os
import shutil
import signal
import subprocess

import pytest


def chromium():
    """The browser's path. Skips the test where there is none."""
    found = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    return found or pytest.skip("Chromium is not installed (on Debian: apt-get install chromium)")


def browser_command(folder, size=(1200, 900)):
    """A browser with its profile in `folder`, that can reach nothing but loopback."""
    return [
        chromium(),
        "--headless",
        "--no-sandbox",  # which cannot work as root, as CI is
        "--no-first-run",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-dev-shm-usage",
        "--enable-unsafe-swiftshader",  # WebGL without a graphics card
        "--hide-scrollbars",
        f"--user-data-dir={folder}/profile",
        f"--window-size={size[0]},{size[1]}",
    ]


def open_page(url, screenshot, size=(1200, 900), options=()):
    """Load a page, save a PNG of it at the path `screenshot`, and give its DOM as text."""
    command = [
        *browser_command(screenshot.parent, size),
        *options,
        f"--screenshot={screenshot}",
        "--dump-dom",
    ]
    with subprocess.Popen(
        [*command, url], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as browser:
        try:
            dom, log = browser.communicate(timeout=240)
        except subprocess.TimeoutExpired:
            os.killpg(browser.pid, signal.SIGKILL)
            raise
    assert browser.returncode == 0 and screenshot.exists(), log
    return dom
