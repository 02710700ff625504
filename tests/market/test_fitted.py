"""Smooth laws from quotes and smiles."""

import numpy as np
import pytest
from scipy.optimize import brentq

import motbounds
from motbounds import MotboundsError
from motbounds.problem.marginals import build_dates
from motbounds.spec import parse_request
from tests.cases import REFERENCES, assert_matches
from tests.market import support
from tests.market.support import DECEMBER, JUNE, black, black_quotes, marginals, price, read

STRIKES = [70.0, 80.0, 90.0, 100.0, 110.0, 120.0, 130.0]
SKEWS = [0.3, 0.265, 0.23, 0.2, 0.18, 0.17, 0.17], [0.27, 0.245, 0.22, 0.2, 0.185, 0.175, 0.17]


def smile(maturity, volatilities, forward=100.0):
    strikes = [strike * forward / 100 for strike in STRIKES]
    return {"type": "smile", "forward": forward, "maturity": maturity, "strikes": strikes, "volatilities": volatilities}


def built(dates, table=None):
    specs = parse_request({"payoff": "s2", "marginals": dates}).marginals
    stated = {f"/marginals/{date}": spec for date, spec in enumerate(specs)}
    return list(build_dates(stated, {"chain": table}, True).values())


def assert_ordered(first, second):
    shares = np.geomspace(0.02, 20, 2000)
    early, late = (m.law.time_value(shares * m.forward) / m.forward for m in (first, second))
    assert np.all(late >= early - 1e-11)


def test_a_smile_returns_its_volatilities_and_two_are_in_convex_order():
    dates = built([smile(1.0, SKEWS[0]), smile(1.5, SKEWS[1])])
    assert_ordered(*dates)
    for marginal, skew in zip(dates, SKEWS, strict=True):
        assert marginal.law.mean == pytest.approx(100, rel=1e-14)
        for strike, call, stated in zip(STRIKES, marginal.law.option(np.array(STRIKES), 1), skew, strict=True):
            deviation = brentq(lambda d, k=strike, c=call: black(100, k, d, "call") - c, 0.01, 1)
            assert deviation / marginal.maturity**0.5 == pytest.approx(stated, abs=2e-5)


def test_flat_smiles_give_the_lognormal_bounds():
    case = REFERENCES["forward_start_straddle"]
    dates = [smile(m["maturity"], [m["volatility"]] * 7, m["forward"]) for m in case["request"]["marginals"]]
    result = motbounds.price({**case["request"], "marginals": dates, "solver": {"method": "lp", "time_limit": 30}})
    assert_matches(result.model_dump(), case)


@pytest.mark.parametrize(
    ("dates", "code", "says"),
    [
        ([smile(1, SKEWS[0]), smile(1.5, [0.1] * 7)], "not_convex_order", "calendar"),
        ([smile(1, [0.2, 0.2, 0.2, 0.4, 0.2, 0.2, 0.2]), smile(2, [0.5] * 7)], "arbitrage", "the 100 call"),
        ([smile(1, [20] * 7), smile(2, [20] * 7)], "invalid_request", "0.2 for 20%"),
        ([smile(1, [0.2] * 6), smile(2, [0.2] * 7)], "invalid_request", "6 entries for 7 strikes"),
        ([smile(2, [0.1] * 7), smile(1, [0.2] * 7)], "invalid_request", "earliest first"),
    ],
)
def test_a_wrong_smile_is_refused(dates, code, says):
    with pytest.raises(MotboundsError, match=says) as caught:
        built(dates)
    assert caught.value.code == code


def test_laws_fitted_to_spx_lie_inside_every_spread():
    data = support.market_file(support.SPX)
    dates = dict(
        zip((JUNE, DECEMBER), built(marginals([JUNE, DECEMBER], constraint="fitted"), read(data)), strict=True)
    )
    assert_ordered(*dates.values())
    for (expiry, strike, right), (bid, ask) in support.spx_quotes(data).items():
        value = dates[expiry].law.option(np.array([strike]), 1 if right == "call" else -1)[0]
        assert bid <= dates[expiry].discount_factor * value <= ask


def assert_nested_and_agreeing(chain, expiries):
    outer = price(chain, marginals(expiries))
    lp, neural = (
        price(chain, marginals(expiries, constraint="fitted"), solver={"method": m}) for m in (None, "neural")
    )
    assert (lp.method, neural.method, lp.expiries) == ("lp", "neural", outer.expiries)
    assert all(side.converged for result in (lp, neural) for side in (result.lower, result.upper))
    assert outer.lower.value < lp.lower.hedge_cost < lp.upper.hedge_cost < outer.upper.value
    width = lp.upper.value - lp.lower.value
    assert [neural.lower.value, neural.upper.value] == pytest.approx([lp.lower.value, lp.upper.value], abs=0.01 * width)


def test_fitted_bounds_lie_inside_those_of_the_quotes_and_both_methods_agree():
    assert_nested_and_agreeing(black_quotes(volatilities=(0.25, 0.22)), list(support.TERMS))


@pytest.mark.slow
@pytest.mark.parametrize("expiries", [(JUNE, DECEMBER), ("2011-02-19", "2011-03-19")])
def test_the_same_on_spx(expiries):
    assert_nested_and_agreeing(read(support.market_file(support.SPX)), expiries)


def test_a_volatility_sheet_prices_as_its_smiles():
    rows = [f"{strike},{100 * a},{100 * b}" for strike, a, b in zip(STRIKES, *SKEWS, strict=True)]
    table = read("\n".join(["Strike,1Y,18M", *rows]))
    sheet = built(marginals([1, 1.5], constraint="fitted", forward=100), table)
    for found, stated in zip(sheet, built([smile(1.0, SKEWS[0]), smile(1.5, SKEWS[1])]), strict=True):
        assert found.law.option(np.array([50.0, 95.0]), -1) == pytest.approx(
            stated.law.option(np.array([50.0, 95.0]), -1)
        )
