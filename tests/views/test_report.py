"""The HTML report, in a real browser."""

import json

import pytest
from playwright.sync_api import sync_playwright

from gsqopt.model.schema import queue_to_data
from tests.helpers import AWKWARD_NAMES, awkward_queue, require_program


@pytest.fixture(scope="module")
def browser():
    program = require_program("chromium", "chromium-browser", "google-chrome")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.mark.parametrize("command", ["solve", "verify --structure", "audit"])
def test_the_report(cli, folder, browser, command):
    (folder / "fleet.json").write_text(json.dumps(queue_to_data(awkward_queue())))
    assert cli(f"{command} fleet.json --report report.html").status == 0
    page, requests, errors = browser.new_page(viewport={"width": 360, "height": 700}), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", errors.append)
    page.goto((folder / "report.html").as_uri())

    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert not errors
    assert "cost" in page.inner_text("h1")
    assert page.locator("script").count() == 0
    assert set(AWKWARD_NAMES) <= set(page.locator("td").all_inner_texts())
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) >= 3
    assert min(widths) > 0
    assert page.pdf().startswith(b"%PDF")

    (folder / "model.json").write_text(page.inner_text("#model"))
    assert cli("solve model.json --json").json == cli("solve fleet.json --json").json
