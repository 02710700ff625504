"""The pages, in Chromium."""

import csv
import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from app.price.display import table
from motbounds.spec import BoundsResult
from tests.cases import REFERENCES
from tests.harness import PATIENCE_SECONDS, running_service
from tests.service.support import ALICE, DRAWS, QUICK, SLOW, bearer, finished, from_dataset, solve, upload
from tests.service.varieties import chain, varieties

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
MARKUP = "</textarea><img src=x><b id=injected>"

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")
expect.set_options(timeout=1000 * PATIENCE_SECONDS)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", "--disable-quic"])


@pytest.fixture
def page(browser):
    """No page may fetch anything beside itself, or draw a complaint from the browser."""
    page, fetched, complaints = browser.new_page(), [], []
    page.set_default_timeout(1000 * PATIENCE_SECONDS)
    page.on("request", lambda request: request.is_navigation_request() or fetched.append(request.url))
    page.on("console", lambda message: message.type in ("warning", "error") and complaints.append(message.text))
    yield page
    page.close()
    assert fetched + [text for text in complaints if "status of 4" not in text] == []


def open_report(page, service, job):
    page.goto(f"{service.url}/v1/jobs/{job['id']}/report")
    assert "Not drawn" not in page.inner_text("main"), service.log()[-3000:]


def test_a_newcomer_runs_the_example_and_reads_its_report(page, service):
    page.goto(service.url)
    page.get_by_role("button", name="Run").click()
    expect(page.locator("#status")).to_have_text("succeeded")
    result = service.get(page.url.removesuffix("/report")).json()["result"]
    for side in ("lower", "upper"):
        assert float(page.inner_text(f"#{side} strong")) == pytest.approx(result[side]["hedge_cost"], rel=1e-5)
    titles = " ".join(page.locator("figcaption").all_inner_texts())
    for words in ("Maps of the lower", "upper hedge is tight", "static claims", "delta", "Law of s2"):
        assert words in titles

    # The model's paths lie where the hedge is tight, and a path far from them does not.
    tight = page.locator("figure", has_text="upper hedge is tight").locator(".plot path.shade3")
    dots = page.locator("figure", has_text="upper hedge is tight").locator(".plot path.ink").get_attribute("d")
    points = [[float(x), float(y)] for x, y in re.findall(r"M(\S+) (\S+?)h0", dots)]
    *inside, corner = tight.evaluate(
        "(path, points) => points.map(([x, y]) => path.isPointInFill(new DOMPoint(x, y)))", [*points, [30, 30]]
    )
    assert sum(inside) > 0.9 * len(points) > 100
    assert not corner

    report = page.url
    page.get_by_role("link", name="motbounds").click()
    page.locator("#jobs a").first.click()
    assert page.url == report


def test_the_report_of_several_assets_shows_the_hedge_on_or_above_the_payoff(page, service):
    open_report(page, service, solve(service, REFERENCES["asian_basket_free_dependence"]["request"]))
    figure = page.locator("figure", has_text="What the upper hedge pays")
    guide, own, others = (
        np.array(re.findall(r"[ML](\S+) ([-\d.]+)", figure.locator(f".plot path.{style}").get_attribute("d")), float)
        for style in ("guide", "upper", "ink")
    )
    above = [np.interp(dots[:, 0], *guide.T) - dots[:, 1] for dots in (own, others)]
    assert np.median(np.abs(above[0])) < 0.5
    assert above[1].min() > -0.5
    assert above[1].max() > 5


def test_a_running_job_shows_progress_and_the_page_follows_it_to_its_end(page, service, busy):
    page.goto(f"{service.url}/v1/jobs/{busy['id']}/report")
    expect(page.get_by_role("progressbar")).to_be_visible()
    service.post(f"/v1/jobs/{busy['id']}/cancel")
    expect(page.locator("#status")).to_have_text("cancelled")


def test_a_side_that_did_not_converge_is_not_shown_as_a_bound(page, service):
    job = solve(service, {**SLOW, "solver": {**SLOW["solver"], "time_limit": 0.2}})
    open_report(page, service, job)
    assert page.locator(".card strong").all_inner_texts() == ["Not converged"] * 2
    assert page.locator("#interval").count() == 0
    assert "did not converge" in page.inner_text("#warnings")
    assert re.fullmatch(r"\(.+\)", page.locator("#convergence td").nth(2).inner_text())
    page.goto(service.url)
    assert page.locator("#jobs tr").nth(1).locator("td").all_inner_texts()[3:] == ["not converged"] * 2


def test_a_bound_that_the_quotes_leave_open_is_shown_nowhere_as_one(page, service):
    request = {**varieties("", upload(service, chain())["id"])["quotes"], "payoff": "s2**2"}
    batch = service.post("/v1/batches?wait=90", json={"requests": [request]}).json()
    job = finished(service, {"id": batch["jobs"][0]})
    open_report(page, service, job)
    assert "even the hedge cost is not a bound" in page.inner_text("#upper")
    (row,) = csv.DictReader(service.get(f"/v1/batches/{batch['id']}/results.csv").text.splitlines())
    assert (row["upper_hedge_cost"], row["upper_value"], row["upper_tails"]) == ("", "", "unbounded")
    printed = table(BoundsResult.model_validate(job["result"]))
    assert "Even hedge_cost is not a bound" in printed and "safe" not in printed


def test_users_text_stays_text(page, service):
    data = DRAWS.replace(b"early", MARKUP.encode())
    dataset = service.post("/v1/datasets", params={"delimiter": ","}, content=data).json()
    request = from_dataset(dataset["id"])
    request["marginals"][0]["columns"] = [MARKUP]
    body = {"requests": [request, {**QUICK, "payoff": MARKUP}, {MARKUP: 1}], "labels": [MARKUP] * 3}
    batch = service.post("/v1/batches?wait=90", json=body).json()
    assert batch["counts"]["succeeded"] == 1
    for path in [*(f"/v1/jobs/{id}/report" for id in batch["jobs"]), "/"]:
        page.goto(service.url + path)
        assert MARKUP in page.inner_text("main")
        assert page.locator("#injected, img").count() == 0
    page.fill("textarea", MARKUP)
    page.get_by_role("button", name="Run").click()
    expect(page.get_by_role("alert")).to_contain_text("not valid JSON")
    assert page.input_value("textarea") == MARKUP


def test_with_keys_a_browser_signs_in_and_no_url_holds_the_key(page):
    urls = []
    page.on("request", lambda request: urls.append(request.url))
    with running_service(workers=0, env={"MOTBOUNDS_API_KEYS": ALICE}) as service:
        job = service.post("/v1/bounds", json=QUICK, headers=bearer(ALICE)).json()
        service.post(f"/v1/jobs/{job['id']}/cancel", headers=bearer(ALICE))
        page.goto(f"{service.url}/v1/jobs/{job['id']}/report")
        for key, then in (("wrong", "[role=alert]"), (ALICE, "#status")):
            page.get_by_label("API key").fill(key)
            page.get_by_role("button", name="Sign in").click()
            expect(page.locator(then)).to_be_visible()
        assert job["id"] in page.url
        page.goto(service.url)
        page.get_by_role("button", name="Run").click()
        expect(page.locator("#status")).to_have_text("queued")
        page.goto(service.url)
        page.get_by_role("button", name="Sign out").click()
        expect(page.get_by_label("API key")).to_be_visible()
        assert ALICE not in " ".join(urls) + service.log()
