import os

import pytest
from playwright.sync_api import Error, sync_playwright

from tests.browser.driver import Tab, launch_chromium, running_app

# Tabs in one process share their compiled scripts, which makes each quicker to open.
# They are too short-lived to repay V8's top optimising compiler, or frequent garbage collection.
V8 = "--max-opt=2 --no-flush-bytecode --min-semi-space-size=64 --initial-old-space-size=1000"
LEAN = ("--process-per-site", "--disable-gpu", f"--js-flags={V8}")
NO_ANIMATIONS = """addEventListener("DOMContentLoaded", () => {
    const style = document.head.appendChild(document.createElement("style"));
    style.textContent = "* {animation: none !important; transition: none !important}";
})"""
# A page loads Plotly once it is idle. Many never draw a chart, so here they wait to be told.
NEVER_IDLE = "window.requestIdleCallback = (work) => (window.whenIdle ??= []).push(work)"


@pytest.fixture(scope="session")
def browser():
    with sync_playwright() as playwright:
        try:
            chromium = launch_chromium(playwright, *LEAN)
        except Error:
            if os.environ.get("CI"):
                raise
            pytest.skip("no Chromium: install it, or run `playwright install chromium`")
        yield chromium
        chromium.close()


@pytest.fixture(scope="session")
def server(browser, tmp_path_factory):
    """The installed app, started in a folder of its own."""
    folder = tmp_path_factory.mktemp("app")
    with running_app(folder) as (address, process):
        yield address, folder, process


@pytest.fixture(scope="session")
def window(browser, server):
    """Tabs share one cache, and skip the animations, which are slow with no graphics card."""
    context = browser.new_context(viewport={"width": 1400, "height": 900})
    context.add_init_script(NO_ANIMATIONS)
    context.add_init_script(NEVER_IDLE)
    # An idle tab keeps the site's process, and so its compiled scripts, from one test to the next.
    context.new_page().goto(f"{server[0]}/_stcore/health")
    return context


@pytest.fixture
def open_tab(window, server):
    """Every tab must keep to the app's own address, and no page may fail."""
    (address, folder, _), tabs = server, []
    logged = len((folder / "server.log").read_text())

    def opener(path="", viewport=None):
        page = window.new_page()
        if viewport:
            page.set_viewport_size(viewport)
        tabs.append(Tab(page, address, path))
        return tabs[-1]

    yield opener
    for tab in tabs:
        tab.page.close()
        assert [
            url for url in tab.requests if not url.startswith((address, "blob:", "data:"))
        ] == []
    assert "Traceback" not in (folder / "server.log").read_text()[logged:]


@pytest.fixture
def tab(open_tab):
    return open_tab()
