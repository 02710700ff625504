"""The report of many dates, term sheets and several assets, in Chromium."""
# ruff: noqa: F811  (A fixture is imported, and then named as an argument.)

import csv
import io
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import motbounds
from tests.service.support import solve, upload
from tests.service.test_pages import MARKUP, browser, open_report, page, pytestmark  # noqa: F401
from tests.service.trades import ASIAN, BASKET, CHAIN, CLIQUET, FREE, LOGNORMAL, LP, NOTE, atoms, each, fan, term_sheet


def rows(page, table):
    return page.eval_on_selector_all(
        f"{table} tr:has(td)", "rows => rows.map(row => [...row.cells].map(cell => cell.textContent.trim()))"
    )


def figure(page, title):
    return page.locator("figure", has=page.locator("figcaption", has_text=title))


def pixels(chart, style):
    paths = " ".join(path.get_attribute("d") for path in chart.locator(f".plot path.{style}").all())
    return np.array(re.findall(r"[ML](\S+) ([-\d.]+)", paths), float)


def assert_the_upper_hedge_meets_the_payoff(page):
    """It does so only if the report has read the past fixings and the early payments as the solver did."""
    chart = figure(page, "What the upper hedge pays")
    guide = pixels(chart, "guide")
    own, others = (np.interp(x, *guide.T) - y for x, y in (pixels(chart, style).T for style in ("upper", "ink")))
    assert np.median(np.abs(own)) < 1
    assert min(own.min(), others.min()) > -0.5


def test_a_term_sheet_is_a_validation_file_even_without_its_dataset(page, service):
    dataset = upload(service, CHAIN)["id"]
    job = solve(service, term_sheet(dataset, "abs(s3 - s2) + s1", mark=200))
    assert service.delete(f"/v1/datasets/{dataset}").is_success
    open_report(page, service, job)
    result = job["result"]

    assert [row[:3] for row in rows(page, "#schedule")] == [
        ["s1", "2025-12-15", "96.4"],
        ["s2", "2026-07-17", ""],
        ["s3", "2027-01-15", ""],
    ]
    for row, expiry in zip(rows(page, "#market"), result["expiries"], strict=True):
        assert (row[0], int(row[5]), int(row[6])) == (expiry["expiry"], expiry["quotes"], expiry["dropped"])
        assert float(row[2].split()[0]) == pytest.approx(expiry["forward"])
        assert float(row[3].split()[0]) == pytest.approx(expiry["discount_factor"], abs=1e-6)
    assert "outside" in page.inner_text("#mark")
    interval, mark = (page.locator(name).bounding_box() for name in ("#interval", "#mark-place"))
    assert mark["x"] > interval["x"] + interval["width"]
    assert figure(page, "Where the upper hedge is tight").locator(".plot path.shade4").count()

    for side in ("lower", "upper"):
        listed = rows(page, f"#trades-{side}")
        assert sum(float(row[-1]) for row in listed) == pytest.approx(result[side]["hedge_cost"], rel=1e-3)
        with page.expect_download() as download:
            page.locator(f"#trades-{side}").get_by_role("link", name="CSV").click()
        saved = csv.DictReader(Path(download.value.path()).read_text().splitlines())
        assert [row["instrument"] for row in saved] == [row[0] for row in listed]


def test_a_decided_trade_shows_its_cash_and_no_model(page, service):
    knocked_out = {"type": "barrier_put", "strike": 100, "barrier": 97, "knock": "down_and_out"}
    open_report(page, service, solve(service, term_sheet(upload(service, CHAIN)["id"], knocked_out)))
    assert "cash" in page.inner_text("#decided")
    assert [row[0] for row in rows(page, "#trades-upper")] == ["cash"]
    assert page.locator("figure").count() == 0


def test_a_root_in_a_file_stays_text(page, service):
    header, *lines = CHAIN.decode().splitlines()
    marked = "\n".join([f"{header},Root", *(f"{line},{MARKUP}" for line in lines)]).encode()
    open_report(page, service, solve(service, term_sheet(upload(service, marked)["id"], "abs(s3 - s2)")))
    assert MARKUP.lower() in page.inner_text("#market").lower()
    assert page.locator("#injected, img").count() == 0


def test_many_dates_show_paths_static_positions_and_the_delta_over_memory(page, service):
    open_report(page, service, solve(service, ASIAN))
    assert "s6" in figure(page, "Paths of the upper model").text_content()
    assert set(figure(page, "upper hedge: static").locator(".legend").inner_text().split()) <= {"s2", "s4", "s6"}
    delta = figure(page, "lower hedge: delta after s4")
    assert "memory" in delta.text_content()
    assert delta.locator(".plot path[class*=band]").count() > 2
    assert_the_upper_hedge_meets_the_payoff(page)


def test_information_has_its_worth_and_a_conditional_hedge_is_never_called_safe(page, service):
    request = {
        "payoff": "max(s2 - s1, 0) * (s1 - 90) / 20",
        "marginals": [atoms(90, 110), atoms(70, 100, 100, 130)],
        "information": [{"payoff": "(s2 - s1 > 15) * (s1 > 100)", "ask": 0.2}],
        "assumptions": {"moves": [-0.5, 0.5]},
        "solver": {"method": "lp", "tolerance": 1e-3},
    }
    open_report(page, service, solve(service, request))
    # The payoff is 20 times the quoted one, so the ask takes the upper bound from 5 to 4.
    ((*_, ask, _, lower_worth, held, upper_worth),) = rows(page, "#information")
    assert list(map(float, (ask, lower_worth, held, upper_worth))) == pytest.approx([0.2, 0, 20, 1], abs=0.05)
    assert "between -50% and 50%" in page.inner_text("#assumptions")
    for side in ("lower", "upper"):
        assert "only under the assumptions" in page.inner_text(f"#{side}")
    assert not re.search("safe|whole domain|sampled", page.inner_text("main"))


def test_a_basket_shows_the_correlation_of_each_bound(page, service):
    open_report(page, service, solve(service, BASKET))
    # Only opposite moves keep the basket at its strike, and no other dependence may beat the comonotone one.
    lower, upper = (float(row[1]) for row in rows(page, "#correlations"))
    assert lower == -1
    assert upper > 0.75
    x, y = pixels(figure(page, "first two assets in the lower"), "lower").T
    assert np.corrcoef(x, y)[0, 1] > 0.999  # Pixels run downwards.


@pytest.mark.slow
def test_a_worst_of_note_shows_its_delta_over_both_prices(page, service):
    open_report(page, service, solve(service, NOTE))
    assert "s2[1]" in figure(page, "upper hedge: delta in asset 0").text_content()
    assert len(rows(page, "#correlations")) == 2
    assert_the_upper_hedge_meets_the_payoff(page)


@pytest.mark.slow
@pytest.mark.parametrize(
    "request_",
    [
        {"payoff": BASKET["payoff"], "marginals": [each(*(fan(5 + asset / 10) for asset in range(50)))]},
        {
            "payoff": {"type": "barrier_call", "strike": 100, "barrier": 115, "knock": "up_and_out"},
            "marginals": [FREE if date % 65 else fan(date / 20) for date in range(1, 261)],
            "solver": {**LP, "time_limit": 5},
        },
    ],
    ids=["50 assets", "260 dates"],
)
def test_the_largest_problems_have_a_small_report(page, service, request_):
    open_report(page, service, solve(service, {**request_, "sides": ["upper"]}))
    assert len(page.content()) < 250_000
    assert page.locator("figure").count() < 15


@pytest.mark.parametrize(
    ("request_", "title"),
    [
        (ASIAN, "Delta after date 3"),
        (CLIQUET, "Delta after date 2"),
        ({**BASKET, "marginals": [each(LOGNORMAL, LOGNORMAL)], "solver": LP}, "Static positions"),
        pytest.param(NOTE, "Delta in asset 0 after date 2", marks=pytest.mark.slow),
    ],
)
def test_a_notebook_plots_the_same_kinds_of_hedge(request_, title):
    drawn = motbounds.price(request_).plot()
    assert title in [axes.get_title() for axes in drawn.axes]
    assert all(axes.has_data() for axes in drawn.axes)
    drawn.savefig(io.BytesIO(), dpi=20)
    pyplot.close(drawn)
