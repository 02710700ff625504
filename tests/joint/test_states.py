"""Two and three assets over several dates, solved on states."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.stats import norm

import motbounds
from motbounds import pricing
from motbounds.errors import MotboundsError
from motbounds.solvers import tree
from motbounds.spec import parse_request
from motbounds.tables import read_table
from tests.cases import SIDES, assert_matches, discrete, lognormal, request
from tests.joint.support import assert_hedge_holds, assert_mean, per_asset, solve, stored
from tests.market.support import EARLY, LATE, TERMS, as_csv, black_quotes

NOTES = json.loads(Path(__file__).with_name("worst_of_notes.json").read_text())
NOTE = {"type": "autocallable", "initial": 100, "coupon": 0.02, "protection": 0.7}


def note(paths):
    worst = paths.min(axis=2) / 100
    pays = np.where(worst[:, -1] >= 0.7, 1.0, worst[:, -1])
    for date in reversed(range(paths.shape[1])):
        pays = np.where(worst[:, date] >= 1, 1 + 0.02 * (date + 1), pays)
    return pays


def knock_in(paths):
    return np.maximum(100 - paths[:, -1].min(axis=1), 0) * (paths.min(axis=(1, 2)) <= 85)


def basket_touch(paths):
    return (paths[:, :-1].mean(axis=2) > 103).any(axis=1) * np.abs(paths[:, -1, 0] - paths[:, -1, 1])


def payoffs(dates):
    prices = [f"s{date + 1}" for date in range(dates)]
    touches = ", ".join(f"mean({price}) > 103" for price in prices[:-1])
    return [
        (NOTE, note),
        (f"max(100 - min({prices[-1]}), 0) * (min(min({', '.join(prices)})) <= 85)", knock_in),
        (f"max({touches}, 0) * abs({prices[-1]}[0] - {prices[-1]}[1])", basket_touch),
    ]


def lognormals(volatilities, maturities, drifts=(0, 0, 0)):
    pairs = list(zip(volatilities, drifts, strict=False))
    return [per_asset(*(lognormal(100 * np.exp(r * t), sigma, t) for sigma, r in pairs)) for t in maturities]


def folders(asked):
    return [route.folder for _, route in pricing.plan(parse_request(asked), {}).routes.values()]


def random_laws(rng, counts):
    """One asset's laws: each date splits every atom between new ones on either side of it."""
    points, masses, laws = np.array([100.0]), np.ones(1), []
    for count in counts:
        low, high = points[0] - rng.uniform(2, 18), points[-1] + rng.uniform(2, 18)
        later = np.sort([low, high, *rng.uniform(low, high, count - 2)])
        moves = np.array([np.interp(points, later, hat) for hat in np.eye(count)])
        ends = np.array([np.interp(points, later[[0, -1]], hat) for hat in np.eye(2)])
        points, masses = later, 0.8 * moves @ masses + 0.2 * np.eye(count)[:, [0, -1]] @ ends @ masses
        laws.append((points[masses > 0], masses[masses > 0]))
    return laws


def over_all_paths(laws, payoff):
    """Every path, and the bounds from a mass on each. `laws` is by date and asset."""
    dates, assets = len(laws), len(laws[0])
    places = np.array(list(itertools.product(*(range(len(points)) for date in laws for points, _ in date))))
    columns, every = [law for date in laws for law in date], np.arange(len(places))
    paths = np.stack([points[at] for (points, _), at in zip(columns, places.T, strict=True)], axis=1)
    paths = paths.reshape(-1, dates, assets)
    rows = [sparse.coo_array((np.ones(len(paths)), (at, every))) for at in places.T]
    for date, asset in np.ndindex(dates - 1, assets):
        past = np.unique(places[:, : (date + 1) * assets], axis=0, return_inverse=True)[1]
        rows.append(sparse.coo_array((paths[:, date + 1, asset] - paths[:, date, asset], (past, every))))
    matrix, masses = sparse.vstack(rows), np.concatenate([masses for _, masses in columns])
    owed = np.append(masses, np.zeros(matrix.shape[0] - len(masses)))
    return paths, {
        side: -sign * linprog(-sign * payoff(paths), A_eq=matrix, b_eq=owed).fun for side, sign in SIDES.items()
    }


def repaid(extremal, paths):
    """What the hedge pays, from its static parts and the deltas alone."""
    hedge, reply = extremal.hedge().legs[0].hedge, extremal.pays(paths.tolist())
    forwards = np.array(hedge.forwards)
    total = (np.array(reply.deltas) * (paths[:, 1:] * forwards[:-1] / forwards[1:] - paths[:, :-1])).sum(axis=(1, 2))
    for date, asset in np.ndindex(forwards.shape):
        total += np.interp(paths[:, date, asset], hedge.static[date][asset].knots, hedge.static[date][asset].values)
    assert hedge.kind == "lattice"
    assert total == pytest.approx(reply.pays, abs=1e-9)
    return total


def lognormal_mean(static, marginal):
    """Of a polyline that is flat beyond its ends. Slivers are too thin for differences of calls, so it sums by cell."""
    knots, values, forward = np.array(static.knots), np.array(static.values), marginal["forward"]
    deviation = marginal["volatility"] * marginal["maturity"] ** 0.5
    scores = np.log(knots / forward) / deviation + deviation / 2
    masses, means = np.diff(norm.cdf(scores)), forward * np.diff(norm.cdf(scores - deviation))
    shares = ((means - knots[:-1] * masses) / np.diff(knots)).clip(0, masses)
    ends = values[0] * norm.cdf(scores[0]) + values[-1] * norm.sf(scores[-1])
    return ends + masses @ values[:-1] + shares @ np.diff(values)


@pytest.fixture
def no_tree(monkeypatch):
    monkeypatch.setattr(tree, "MOST_PATHS", 0)


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 24))])
def test_random_atoms_agree_with_a_program_over_all_paths(seed, no_tree):
    rng = np.random.default_rng(seed)
    assets, counts = [(2, (3, 4, 4)), (3, (3, 4)), (2, (2, 3, 3, 3)), (3, (2, 2, 3))][seed % 4]
    laws = list(zip(*(random_laws(rng, counts) for _ in range(assets)), strict=True))
    written, payoff = payoffs(len(counts))[seed % 3]
    asked = request(written, [per_asset(*(discrete(*law) for law in date)) for date in laws])
    result, (paths, bounds) = solve(asked, method="lp"), over_all_paths(laws, payoff)
    allowed = 1e-5 * max(bounds["upper"] - bounds["lower"], 0.01 * np.ptp(payoff(paths))) + 1e-9
    for side, sign in SIDES.items():
        found, extremal = getattr(result, side), stored(result, side)
        assert (found.converged, found.guarantee) == (True, "pathwise")
        assert [found.value, found.hedge_cost, found.model_price] == pytest.approx([bounds[side]] * 3, abs=allowed)
        assert (sign * (repaid(extremal, paths) - payoff(paths))).min() >= -1e-9
        static = extremal.hedge().legs[0].hedge.static
        cost = sum(laws[date][asset][1] @ static[date][asset].values for date, asset in np.ndindex(len(laws), assets))
        assert cost == pytest.approx(found.hedge_cost, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("case", NOTES, ids=lambda case: case["name"])
def test_the_notes_on_atoms(case):
    result = solve(case["request"], method="lp", tolerance=1e-3, time_limit=1200)
    assert_matches(result.model_dump(), case, value=1e-4, hedge=1e-4)


@pytest.fixture(scope="module")
def smooth():
    asked = request(NOTE, lognormals((0.2, 0.3), (0.3, 0.6, 1.0), (0.03, -0.02)), discount_factor=0.97)
    return asked, solve(asked, method="lp", tolerance=0.2, time_limit=600)


@pytest.mark.parametrize("side", SIDES)
def test_a_hedge_on_continuous_laws_holds_between_nodes_and_costs_what_it_says(smooth, side):
    asked, result = smooth
    found, extremal = getattr(result, side), stored(result, side)
    assert (found.converged, found.guarantee) == (True, "pathwise")
    assert found.gap < 0.05
    assert_hedge_holds(result, side, note)
    # Where the model goes the hedge is tight, so look just beside it, and on the barriers themselves.
    rng, own = np.random.default_rng(0), extremal.paths_array(5000)
    near = own * (1 + rng.normal(size=own.shape) * 10.0 ** rng.integers(-8, 0, own.shape))
    paths = np.concatenate([near, own.round(3)]).clip(extremal.domain[..., 0], extremal.domain[..., 1])
    assert (SIDES[side] * (repaid(extremal, paths) - note(paths))).min() >= -1e-12
    static = extremal.hedge().legs[0].hedge.static
    cost = sum(lognormal_mean(static[t][i], asked["marginals"][t]["assets"][i]) for t, i in np.ndindex(3, 2))
    assert 0.97 * cost == pytest.approx(found.hedge_cost, abs=1e-6)


@pytest.mark.parametrize("side", SIDES)
def test_the_model_is_a_martingale_with_its_price(smooth, side):
    _, result = smooth
    extremal = stored(result, side)
    paths, forwards = extremal.paths_array(8000), extremal.forwards
    assert_mean(0.97 * note(paths), getattr(result, side).model_price)
    for date in (1, 2):
        maps = extremal.maps(paths[:200, :date].tolist())
        assert np.sum(maps.weights, axis=1) == pytest.approx(1, abs=1e-12)
        means = np.einsum("nk,nka->na", maps.weights, maps.targets)
        assert means == pytest.approx(paths[:200, date - 1] * forwards[date] / forwards[date - 1], rel=1e-10)
    with pytest.raises(MotboundsError, match="never reaches"):
        extremal.maps([[101.234, 99.0]])


def test_a_delta_reads_only_the_past(smooth):
    extremal = stored(smooth[1], "upper")
    paths = extremal.paths_array(300)
    mixed = np.concatenate([paths[:, :1], paths[::-1, 1:]], axis=1)
    first, second = (np.array(extremal.pays(each.tolist()).deltas)[:, 0] for each in (paths, mixed))
    assert np.array_equal(first, second)


def test_a_time_limit_too_short_leaves_a_hedge_near_the_payoffs_range():
    result = solve(request(NOTE, lognormals((0.2, 0.3), (0.5, 1.0))), method="lp", time_limit=1e-3)
    assert not (result.lower.converged or result.upper.converged)
    assert 0.18 < result.lower.hedge_cost < result.upper.hedge_cost < 1.06  # The note pays at most 1.04.
    for side in SIDES:
        assert_hedge_holds(result, side, note, 2000)


@pytest.mark.parametrize("whole", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_a_free_date_widens_the_bounds(whole):
    written, payoff = payoffs(2)[1]
    first, last = lognormals((0.2, 0.3), (0.5, 1.0))
    free = {"type": "free"} if whole else per_asset({"type": "free"}, first["assets"][1])
    known = solve(request(written, [first, last]), method="lp", tolerance=0.3, time_limit=600)
    result = solve(request(written, [free, last]), tolerance=0.3, time_limit=600)
    assert result.lower.hedge_cost <= known.lower.value + 0.02
    assert result.upper.value > known.upper.value - 0.02
    for side in SIDES:
        assert getattr(result, side).converged
        assert_hedge_holds(result, side, payoff, 5000)
        static = stored(result, side).hedge().legs[0].hedge.static[0][0]
        assert static.values == pytest.approx(
            np.interp(static.knots, static.knots[:: len(static.knots) - 1], static.values[:: len(static.knots) - 1])
        )


def test_bids_and_asks_give_a_hedge_in_listed_options():
    chains = [black_quotes(volatilities=(sigma, sigma)) for sigma in (0.2, 0.3)]
    datasets = {str(asset): read_table(as_csv(chain).encode()) for asset, chain in enumerate(chains)}
    terms = {expiry: {"expiry": expiry, "forward": f, "discount_factor": d} for expiry, (_, f, d) in TERMS.items()}
    dates = [per_asset(*({"type": "quotes", "dataset": name, **terms[e]} for name in datasets)) for e in (EARLY, LATE)]
    result = solve(request(NOTE, dates), datasets, tolerance=0.1, time_limit=600)
    laws = [per_asset(*(lognormal(f, sigma, years) for sigma in (0.2, 0.3))) for years, f, _ in TERMS.values()]
    inner = solve(request(NOTE, laws, discount_factor=0.96), method="lp", tolerance=0.2)
    for side, sign in SIDES.items():
        found, hedge = getattr(result, side), stored(result, side).hedge().legs[0].hedge
        assert (found.guarantee, found.tails) == ("pathwise", "settled")
        assert found.gap < 0.1
        assert sign * (found.hedge_cost - getattr(inner, side).value) > 0
        assert_hedge_holds(result, side, note, 5000)
        for held in hedge.positions:
            assert held.price == pytest.approx(
                chains[held.asset][held.expiry, held.strike, held.right][sign * held.quantity > 0]
            )
        assert hedge.cash + sum(held.quantity * held.price for held in hedge.positions) == pytest.approx(
            found.hedge_cost
        )
        # The trades, carried to the last date, pay what the static parts do.
        paths, expiries = np.random.default_rng(0).uniform(40, 200, (50, 2, 2)), list(TERMS)
        traded = np.full(50, hedge.cash / 0.96)
        for held in [*hedge.positions, *hedge.forward_positions]:
            price = paths[:, expiries.index(held.expiry), held.asset]
            way = {"call": 1, "put": -1}.get(getattr(held, "right", None))
            pays = np.maximum(way * (price - held.strike), 0) if way else price - held.forward
            traded += held.quantity * pays * TERMS[held.expiry][2] / 0.96
        static = sum(np.interp(paths[:, t, i], *dict(hedge.static[t][i]).values()) for t, i in np.ndindex(2, 2))
        assert traded == pytest.approx(static, abs=1e-8)


def test_it_takes_only_what_is_named_or_was_refused_before():
    asked = request(NOTE, lognormals((0.2, 0.3), (0.5, 1.0)))
    assert folders(asked) == ["paths"]
    assert folders({**asked, "solver": {"method": "lp"}}) == ["states"]
    assert folders(request(NOTE, lognormals((0.2, 0.3), np.arange(1, 14) / 12))) == ["states"]


def test_a_payoff_that_remembers_a_number_is_refused():
    asked = request("max(min(s1) + min(s2) + min(s3) - 280, 0)", lognormals((0.2, 0.3), (0.3, 0.6, 1.0)))
    with pytest.raises(MotboundsError, match="must remember a number") as refusal:
        motbounds.price({**asked, "solver": {"method": "lp"}})
    assert refusal.value.pointer == "/solver/method"
