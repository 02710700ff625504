"""The manual's code runs and prints what the manual shows, and its links lead somewhere."""

import json
import re
import runpy
from pathlib import Path

import pytest

import motbounds

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", ROOT / "CONTRIBUTING.md", *ROOT.glob("docs/*.md")])
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.M | re.S)


def run(page, folder, monkeypatch, capsys):
    """Runs a page's Python blocks as one script. Returns its names, what it printed, and the page's `text` blocks."""
    blocks = FENCE.findall((ROOT / page).read_text())
    script = folder / "page.py"
    script.write_text("\n".join(code for language, code in blocks if language == "python"))
    monkeypatch.chdir(ROOT)
    names = runpy.run_path(str(script))
    return names, capsys.readouterr().out, "".join(text for language, text in blocks if language == "text")


def test_the_readme_prints_the_bounds_that_it_shows(tmp_path, monkeypatch, capsys):
    names, printed, _ = run("README.md", tmp_path, monkeypatch, capsys)
    shown = json.loads(dict(FENCE.findall((ROOT / "README.md").read_text()))["json"])["result"]
    assert printed
    result = names["result"]
    for name, expected in shown.items():
        side = getattr(result, name)
        assert {field: getattr(side, field) for field in expected} == pytest.approx(expected, abs=0.005 * result.scale)


def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    _, printed, shown = run("docs/tutorial.md", tmp_path, monkeypatch, capsys)
    assert shown
    assert printed == shown


@pytest.mark.parametrize(
    ("payoff", "bounds"), [("abs(s2 - s1)", (50 / 3, 50 / 3)), ("abs(s2 - s1) * (s1 < 100)", (20 / 3, 10))]
)
def test_the_example_worked_on_paper_has_the_bounds_stated(payoff, bounds):
    assert f"`{payoff}`" in (ROOT / "docs/problem.md").read_text()
    marginals = [{"type": "discrete", "points": points} for points in ([90, 110], [70, 100, 100, 130])]
    result = motbounds.price({"payoff": payoff, "marginals": marginals})
    assert (result.lower.hedge_cost, result.upper.hedge_cost) == pytest.approx(bounds, abs=1e-3)


def prose(page):
    return re.sub(r"(?m)^    .*", "", FENCE.sub("", page.read_text()))


def anchors(page):
    """As GitHub makes them from the headings."""
    return {
        re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in re.findall(r"^#+ (.+)", prose(page), re.M)
    }


def links(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            yield link, (page.parent / path).resolve() if path else page, anchor


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_resolve(page):
    broken = [link for link, to, anchor in links(page) if not to.exists() or (anchor and anchor not in anchors(to))]
    assert not broken


def test_the_readme_links_to_every_page():
    readme = ROOT / "README.md"
    assert {page.resolve() for page in PAGES if page != readme} <= {to for _, to, _ in links(readme)}
