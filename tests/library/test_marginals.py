from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from motbounds import MotboundsError
from motbounds.problem.two_dates import pose_two_dates
from motbounds.tables import read_table
from tests.cases import discrete, lognormal, mixture, normal, request, samples, uniform
from tests.oracle import call_prices, expectation
from tests.posing import planned

LAWS = [
    lognormal(100, 0.3, 2),
    normal(-3, 2),
    uniform(1, 4),
    discrete([3, 1, 2, 1, 9], [0.1, 0.2, 0.3, 0.4, 0]),
    samples(np.random.default_rng(0).normal(size=3000)),
    mixture([uniform(-3, -1), normal(2, 0.5), discrete([0.0])], [0.5, 0.3, 0.2]),
    mixture([uniform(-3, -1), mixture([uniform(-2, 0), uniform(1, 5)], [1, 3])], [0.4, 0.6]),
    mixture(
        [mixture([uniform(k / 20, 3 + k / 7) for k in range(100)], [1] * 100), normal(5, 1), uniform(0, 9)], [3, 1, 1]
    ),
]


def problem(*marginals, datasets=None, **fields):
    plan = planned(request(marginals=list(marginals), **fields), datasets)
    return SimpleNamespace(**vars(pose_two_dates(plan.problem)), **plan.notes._asdict())


def refusal(*marginals, **fields):
    with pytest.raises(MotboundsError) as raised:
        problem(*marginals, **fields)
    return raised.value


def draws(seed, count, maturity, forward=1.0):
    sigma = 0.2 * np.sqrt(maturity)
    return forward * np.exp(sigma * np.random.default_rng(seed).normal(size=count) - sigma**2 / 2)


@pytest.mark.parametrize("marginal", LAWS, ids=lambda marginal: marginal["type"])
def test_a_law_prices_options_and_hedges(marginal):
    law = problem(marginal, marginal, martingale=False).transport.first.law
    strikes = law.mean + law.std * np.linspace(-3, 3, 41)
    calls = call_prices(marginal, strikes)
    np.testing.assert_allclose(law.option(strikes, 1), calls, atol=1e-12)
    np.testing.assert_allclose(law.option(strikes, -1), calls - law.mean + strikes, atol=1e-11)
    values = np.sin(np.arange(41.0))
    assert law.weights(strikes) @ values == pytest.approx(expectation(marginal, {"knots": strikes, "values": values}))

    scores = np.linspace(-3, 3, 14)
    quantiles = law.at_score(scores)
    assert np.all(law.tail(quantiles, -1) >= stats.norm.cdf(scores) - 1e-12)
    assert np.all(law.tail(quantiles - 1e-9, -1) <= stats.norm.cdf(scores) + 1e-12)


def test_weights_are_rescaled_with_a_warning():
    found = problem(discrete([1]), discrete([0, 3], [2, 1]))
    assert found.transport.second.law.mean == pytest.approx(1)
    assert "sum to 3" in found.warnings[0]


def test_a_breach_of_convex_order_names_its_strike_and_amount():
    first, second = discrete([0, 4]), discrete([-2, 2, 6], [1, 6, 1])
    error = refusal(first, second)
    assert (error.code, error.facts) == ("not_convex_order", {"strike": 2.0, "amount": pytest.approx(0.5)})
    assert "strike 2 " in error.detail
    assert "0.5 less" in error.detail


def test_dates_in_the_wrong_order():
    first, second = lognormal(100, maturity=1.5), lognormal(100)
    error = refusal(first, second)
    strikes = np.linspace(50, 200, 100_001)
    assert error.code == "not_convex_order"
    assert error.facts["amount"] == pytest.approx(np.max(call_prices(first, strikes) - call_prices(second, strikes)))
    assert "earliest first" in error.detail
    assert refusal(lognormal(1, 0.1, 2), lognormal(1, 0.3, 1)).pointer == "/marginals/1/maturity"


def test_a_breach_in_the_tails_alone_is_found():
    assert refusal(normal(0, 1), uniform(-3, 3)).code == "not_convex_order"


def test_means_must_agree_unless_there_are_forwards_or_no_martingale():
    assert "means of 0 and 0.1" in refusal(normal(0, 1), normal(0.1, 2)).detail
    assert refusal(lognormal(1), normal(1.05, 1)).code == "not_convex_order"
    assert problem(normal(0, 1), normal(0.1, 2), martingale=False).forwards == (1, 1)
    assert problem(lognormal(100), lognormal(103, maturity=2)).forwards == (100, 103)


@pytest.mark.parametrize("count", [200, 5000])
@pytest.mark.parametrize("seed", range(12))
def test_sampling_error_is_repaired_by_the_least_change(seed, count):
    found = problem(samples(draws(seed, count, 1.0)), samples(draws(seed + 100, count, 1.01)))
    first, second = found.transport.first.law, found.transport.second.law
    assert first.mean == pytest.approx(second.mean, abs=1e-10)

    raw = draws(seed + 100, count, 1.01)
    strikes = np.union1d(first.points, raw * second.mean / raw.mean())[:: 1 + count // 500]
    before = call_prices(samples(raw * second.mean / raw.mean()), strikes)
    np.testing.assert_allclose(second.option(strikes, 1), np.maximum(before, first.option(strikes, 1)), atol=1e-9)
    reported = sum(repair.size for repair in found.repairs if repair.kind == "convex_order")
    assert reported == pytest.approx(np.max(second.option(strikes, 1) - before), rel=0.2, abs=2e-5)
    assert len(found.warnings) == len(found.repairs) >= 2


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (draws(0, 5000, 1.5), draws(1, 5000, 1.0)),
        (draws(0, 5000, 1.0), draws(1, 5000, 1.5, forward=1.05)),
        ([80, 100, 120], [99, 100, 101]),
        ([1, 2, 3], [2, 3, 4]),
    ],
)
def test_what_sampling_error_cannot_explain_is_refused(first, second):
    assert refusal(samples(first), samples(second)).code == "not_convex_order"


def test_samples_are_scaled_to_their_forwards():
    found = problem(samples(draws(0, 2000, 1, 100), forward=100), samples(draws(1, 2000, 2, 105), forward=105))
    assert found.forwards == (100, 105)
    assert found.transport.second.law.mean == pytest.approx(100)
    assert refusal(samples(draws(0, 2000, 1), forward=100), lognormal(100, 0.3)).pointer == "/marginals/0/forward"


def test_a_datasets_weights_and_warnings_reach_the_problem():
    table = read_table(b"Run of Monday\n\nprice,weight\n0,2\n3,1\n")
    second = {"type": "samples", "dataset": "file", "columns": ["price"], "weight_column": "weight"}
    found = problem(discrete([1]), second, datasets={"file": table})
    np.testing.assert_allclose(found.transport.second.law.masses, [2 / 3, 1 / 3])
    assert found.warnings == [f"Dataset file: {warning}" for warning in table.warnings] != []
    wrong = refusal(discrete([1]), {**second, "columns": ["close"]}, datasets={"file": table})
    assert wrong.pointer == "/marginals/1/columns"
