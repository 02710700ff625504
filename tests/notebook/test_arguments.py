"""Python objects, arrays and SciPy laws become the request that they stand for."""

from dataclasses import fields
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import motbounds as mb
from motbounds.laws.atoms import Atoms
from motbounds.notebook.arguments import request_of
from motbounds.spec import marginals as spec
from motbounds.spec import parse_request
from motbounds.tables import read_table

CHAIN = Path(__file__).parents[2] / "examples/chain.csv"
TWO = [mb.Discrete([90, 110]), mb.Discrete([70, 100, 130], [0.25, 0.5, 0.25])]


def stated(*marginals):
    return request_of({"marginals": marginals}, {}).request["marginals"]


def atoms(law):
    (marginal,) = stated(law)
    return Atoms(np.array(marginal["points"]), np.array(marginal["weights"]))


@pytest.mark.parametrize(
    "name", ["Lognormal", "Normal", "Uniform", "Discrete", "Samples", "Mixture", "Smile", "Quotes"]
)
def test_an_object_has_every_field_of_its_marginal(name):
    assert set(getattr(spec, name).model_fields) - {"type"} <= {field.name for field in fields(getattr(mb, name))}


def test_objects_dicts_and_arrays_nest():
    mixture = mb.Mixture([stats.norm(1, 2), {"type": "uniform", "low": np.float32(0), "high": np.int64(2)}])
    parts = [{"type": "normal", "mean": 1, "std": 2}, {"type": "uniform", "low": 0, "high": 2}]
    assets = [{"type": "mixture", "components": parts}, {"type": "samples", "values": [0, 1]}]
    assert stated(mb.PerAsset([mixture, np.arange(2)]), mb.Free(forward=3), np.eye(2)) == [
        {"type": "per_asset", "assets": assets},
        {"type": "free", "forward": 3},
        {"type": "samples", "values": [[1, 0], [0, 1]]},
    ]


def test_each_keyword_goes_to_the_solver_or_the_request():
    keywords = {"payoff": "s2", "marginals": TWO, "sides": ("upper",), "seed": np.int64(3), "method": None}
    request = parse_request(request_of({**keywords, "solver": {"tolerance": 0.1}}, {}).request)
    assert (request.sides, request.solver.seed, request.solver.tolerance) == (["upper"], 3, 0.1)


def test_a_chain_is_read_once_from_a_path_or_a_table():
    for source in (CHAIN, str(CHAIN), read_table(CHAIN.read_bytes())):
        quotes = [mb.Quotes(source, date(2026, 7, 17)), mb.Quotes(source, np.datetime64("2027-01-15"))]
        request, tables, _ = request_of({"payoff": "s2", "marginals": quotes}, {})
        assert [marginal["expiry"] for marginal in request["marginals"]] == ["2026-07-17", "2027-01-15"]
        (name,) = parse_request(request).datasets()
        assert list(tables) == [name]
        assert tables[name].chain


def test_scipy_laws_that_a_request_can_state_are_exact():
    _, lognormal, uniform = stated(mb.Lognormal(100, 0.1, 4.0), stats.lognorm(s=0.3, scale=90), stats.uniform(2, 3))
    expected = {"forward": 90 * np.exp(0.045), "volatility": 0.15, "maturity": 4.0}
    assert lognormal.pop("type") == "lognormal"
    assert lognormal == pytest.approx(expected, rel=1e-14)
    assert uniform == {"type": "uniform", "low": 2, "high": 5}
    (normal,) = stated(stats.multivariate_normal([1, 2], [[4, 3], [3, 9]]))
    assert (normal["std"], normal["correlation"]) == ([2, 3], [[1, 0.5], [0.5, 1]])
    listed = stats.rv_discrete(values=([1, 2.5], [0.3, 0.7]))
    for law in (stats.poisson(4), stats.binom(10, 0.3, loc=0.5), stats.randint(0, 100), listed, listed(loc=2)):
        found = atoms(law)
        assert found.masses == pytest.approx(law.pmf(found.points), rel=1e-12)
        assert found.mean == pytest.approx(law.mean(), rel=1e-12)


@pytest.mark.parametrize(
    "law",
    [stats.gamma(0.3), stats.t(3, 100, 10), stats.beta(0.5, 0.5), stats.lognorm(0.5, 10, 90), stats.invgauss(0.3)],
)
def test_any_other_continuous_law_keeps_its_mean_support_and_option_prices(law):
    found, strikes = atoms(law), law.ppf([0.05, 0.5, 0.95])
    assert found.mean == pytest.approx(law.mean(), rel=1e-13)
    assert law.support()[0] <= found.points[0] < found.points[-1] <= law.support()[1]
    calls = [law.expect(lambda price, strike=strike: price - strike, lb=strike) for strike in strikes]
    assert found.option(strikes, 1) == pytest.approx(calls, abs=1e-5 * law.std())
    assert found.tail(strikes, 1) == pytest.approx([0.95, 0.5, 0.05], abs=1e-4)


@pytest.mark.parametrize(
    ("early", "late"),
    [
        (stats.gamma(25, scale=4), stats.gamma(24.9999, scale=100 / 24.9999)),
        (stats.logistic(100, 5), stats.t(3, 100, 9)),
        (stats.beta(2, 2), stats.beta(1.9999, 1.9999)),
    ],
)
def test_two_laws_in_convex_order_stay_so_however_close(early, late):
    first, second = atoms(early), atoms(late)
    strikes = np.union1d(first.points, second.points)
    assert (second.time_value(strikes) - first.time_value(strikes)).min() > -1e-12 * first.std


def test_scipy_laws_give_the_known_price_of_the_squared_move_and_a_warning():
    result = mb.price("(s2 - s1)**2", [stats.gamma(25, scale=4), stats.gamma(16, scale=6.25)], sides=["upper"])
    assert result.upper.hedge_cost == pytest.approx(625 - 400, rel=2e-3)
    assert sum("SciPy's gamma" in warning for warning in result.warnings) == 2


@pytest.mark.parametrize(
    ("second", "pointer", "words"),
    [
        (stats.cauchy(), "/marginals/1", "cauchy, which has no finite mean"),
        (mb.Mixture([stats.pareto(0.9)]), "/marginals/1/components/0", "pareto, which has no finite mean"),
        (stats.pareto(1.01), "/marginals/1", "too heavy"),
        (stats.zipf(2.5), "/marginals/1", "zipf"),
        (stats.gamma, "/marginals/1", "frozen"),
        (stats.gamma(-1), "/marginals/1", "out of range"),
        (stats.norm([0, 1]), "/marginals/1", "arrays"),
        (np.zeros((2, 2, 2)), "/marginals/1", "shape"),
        (np.array([1.0, np.nan]), "/marginals/1/values/1", "finite"),
        (np.ma.array([1.0, 2.0], mask=[False, True]), "/marginals/1/values/1", "number"),
        ([70, 130], "/marginals/1", "is a list"),
        (mb.Normal(100, -1), "/marginals/1/std", "0"),
        (mb.Quotes("no such file.csv", 1.0), "/marginals/1/dataset", "Cannot read"),
        (mb.Quotes(3, 1.0), "/marginals/1/dataset", "Give a path"),
        (mb.Quotes(CHAIN, 1.0, read_options={"decimel": ","}), "/marginals/1/dataset", "decimal"),
    ],
)
def test_a_wrong_marginal_is_refused_where_it_stands(second, pointer, words):
    with pytest.raises(mb.MotboundsError, match=words) as refusal:
        mb.price("s2", [TWO[0], second])
    assert refusal.value.pointer == pointer


@pytest.mark.parametrize(
    ("arguments", "keywords", "words"),
    [
        (("s2", TWO), {"tolerence": 0.1}, "Did you mean 'tolerance'"),
        (("s2", TWO), {"seed": 1, "solver": {"seed": 2}}, "one place"),
        (("s2", TWO), {"payoff": "s1"}, "one payoff"),
        (({"payoff": "s2"},), {"seed": 1}, "whole request"),
        (("s2", np.ones((5, 2))), {}, "one array"),
        (("s2",), {}, "marginals"),
    ],
)
def test_a_wrong_call_is_refused(arguments, keywords, words):
    with pytest.raises(mb.MotboundsError, match=words):
        mb.price(*arguments, **keywords)
