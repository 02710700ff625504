"""A result's arrays, text, HTML and figure."""

import copy
import io
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib import pyplot

import motbounds as mb
from motbounds import pricing
from motbounds.spec import BoundsResult

POINTS = [[90, 110], [70, 100, 130], [40, 80, 120, 160]]
REQUEST = {"payoff": "abs(s2 - s1)", "marginals": [{"type": "discrete", "points": points} for points in POINTS[:2]]}
SHAPES = {
    "two dates": ("abs(s2 - s1)", [mb.Discrete(each) for each in POINTS[:2]], lambda s: abs(s[:, 1] - s[:, 0])),
    "three dates": ("max(s1, s2, s3)", [mb.Discrete(each) for each in POINTS], lambda s: s.max(axis=1)),
    "two legs": (
        "abs(s2 - s1) + abs(s3 - s2)",
        [mb.Discrete(each) for each in POINTS],
        lambda s: abs(np.diff(s)).sum(axis=1),
    ),
    "two assets": (
        "max(s1[0], s1[1])",
        [mb.PerAsset([mb.Discrete(each) for each in POINTS[:2]])],
        lambda s: s[:, 0].max(axis=1),
    ),
}


@pytest.fixture(scope="module", params=SHAPES)
def priced(request):
    payoff, marginals, pays = SHAPES[request.param]
    return mb.price(payoff, marginals), pays


@pytest.fixture(scope="module")
def result():
    return mb.price(request=REQUEST)


def test_both_forms_of_call_give_the_services_result(result):
    expected = pricing.price(REQUEST).model_dump(mode="json", exclude={"seconds"})
    for found in (result, mb.price(*SHAPES["two dates"][:2], warm_start=result), mb.price(**REQUEST)):
        assert found.model_dump(mode="json", include={"method", "seed", "repairs"}).items() <= expected.items()
        assert found.upper.value == pytest.approx(expected["upper"]["value"])
    assert result.model_dump(mode="json", exclude={"seconds"}) == expected
    assert BoundsResult.model_validate_json(result.model_dump_json()).upper == result.upper == mb.price(REQUEST).upper


def test_a_two_date_extremal_keeps_its_attributes(result):
    extremal = copy.deepcopy(result.extremal("upper"))
    assert (list(extremal.forwards), list(extremal.on_atoms), extremal.trades) == ([1.0, 1.0], [True, True], None)
    assert extremal.from_bytes(extremal.to_bytes()).hedge() == extremal.hedge()
    assert extremal.first.prices.tolist() == POINTS[0]


def test_the_hedges_enclose_the_payoff_and_meet_it_on_their_own_models(priced):
    result, pays = priced
    low, high = result.lower.sample(500), result.upper.sample(500, seed=1)
    assert result.upper.hedge(high) == pytest.approx(pays(high), abs=1e-3)
    assert result.lower.hedge(low) == pytest.approx(pays(low), abs=1e-3)
    assert (result.upper.hedge(low) >= pays(low) - 1e-9).all()
    assert high.tolist() == result.extremal("upper").paths(500, 1).paths
    assert result.upper.hedge(high).tolist() == result.extremal("upper").pays(high.tolist()).pays
    assert result.upper.hedge(result.upper.sample(0)).shape == (0,)


def test_the_static_positions_cost_what_the_hedge_does(priced):
    side, cost = priced[0].upper, 0.0
    for date, assets, prices, values in side.static():
        if len(assets) == 1:
            cost += np.interp(POINTS[date + assets[0]], prices, values).mean()
        else:  # A sum of one position on each asset has the same mean under every dependence.
            assert len(prices) == len(POINTS[0]) * len(POINTS[1])
            cost += values.mean()
    assert cost == pytest.approx(side.hedge_cost, abs=1e-6)


def test_the_maps_are_a_martingale(result):
    maps = result.upper.maps(np.array([90, 110]))
    assert (maps.targets * maps.weights).sum(axis=1) == pytest.approx([90, 110])


@pytest.mark.parametrize(
    "paths",
    [
        np.ones((2, 3)),
        np.array([[90, np.nan]]),
        np.ones((1, 2), bool),
        np.array([[90, 1000000000.0]]),
        np.array(1.0),
        np.ma.array([[90, 100]], mask=[[False, True]]),
    ],
)
def test_wrong_paths_are_refused(result, paths):
    with pytest.raises(mb.MotboundsError, match="paths"):
        result.upper.hedge(paths)


@pytest.mark.parametrize("arguments", [(-1,), (2.5,), (True,), (1, -1)])
def test_a_wrong_count_or_seed_is_refused(result, arguments):
    with pytest.raises(mb.MotboundsError, match="whole number"):
        result.upper.sample(*arguments)


def altered(result, **side):
    return result.model_copy(update={"lower": None, "upper": result.upper.model_copy(update=side)})


def shown(result):
    return [repr(result), str(result), result._repr_html_(), repr(result.upper), result.upper._repr_html_()]


def test_an_unconverged_value_is_never_shown(result):
    assert all("123.456" in text for text in shown(altered(result, value=123.456)))
    failed = altered(result, value=123.456, converged=False)
    assert all("123.456" not in text and "not converged" in text for text in shown(failed))
    assert result.converged
    assert not failed.converged
    assert len(repr(result)) < 200


@pytest.mark.parametrize("side", [{"guarantee": "sampled"}, {"guarantee": "conditional"}, {"tails": "unbounded"}])
def test_only_a_hedge_proved_on_every_path_is_called_safe(result, side):
    assert all("safe" in text for text in shown(result))
    assert not any("safe" in text for text in shown(altered(result, **side)))


def test_a_warning_stays_text_in_html(result):
    page = result.model_copy(update={"warnings": ["Dataset <b>x</b>"]})._repr_html_()
    assert "&lt;b&gt;x" in page
    assert "<b>" not in page


def test_the_figure_has_a_row_of_drawn_panels_for_each_side(priced):
    figure = priced[0].plot()
    assert [row.get_suptitle().split()[0] for row in figure.subfigs] == ["Lower", "Upper"]
    assert len(figure.axes) >= 4
    assert all(axes.has_data() for axes in figure.axes)
    figure.savefig(io.BytesIO(), dpi=20)
    pyplot.close(figure)


@pytest.mark.slow
def test_the_code_of_the_python_reference_runs(monkeypatch):
    monkeypatch.chdir(root := Path(__file__).parents[2])
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (root / "docs/python.md").read_text(), re.DOTALL):
        exec(block, names)  # noqa: S102
    assert names["surplus"].min() > -1e-9
    pyplot.close("all")


@pytest.mark.slow
def test_on_one_date_a_networks_static_position_is_its_whole_hedge():
    assets = mb.PerAsset([mb.Lognormal(100, 0.2, 1.0), mb.Lognormal(100, 0.3, 1.0)])
    side = mb.price(
        {"type": "basket_call", "strike": 100}, [assets], sides=["upper"], time_limit=4, method="neural"
    ).upper
    (position,) = side.static()
    assert position.values == pytest.approx(side.hedge(position.prices[:, None]), abs=1e-8)
