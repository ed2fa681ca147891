import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "install Debian's chromium"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser, agent_url):
    """Fails the test on a script error, a breach of the content policy, a dialog or a request to elsewhere."""
    troubles = []
    with browser.new_context(base_url=agent_url, viewport={"width": 1920, "height": 1080}) as context:
        context.on("weberror", lambda failure: troubles.append(failure.error))
        context.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        context.on("console", lambda line: "Content Security" in line.text and troubles.append(line.text))
        context.on("request", lambda sent: sent.url.startswith(f"{agent_url}/") or troubles.append(sent.url))
        page = context.new_page()
        yield page
        page.unroute_all(behavior="ignoreErrors")
    assert troubles == []
