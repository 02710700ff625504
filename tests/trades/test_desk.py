"""Information, assumptions, marks and the desk's own paths."""

import numpy as np
import pytest

from motbounds.solution.solution import Solution
from tests.cases import SIDES, assert_matches, discrete
from tests.trades.support import REFERENCES, build, costs, price, random_martingale, refusal

BASKET = REFERENCES["asian_basket_given_correlation"]
LOOKBACK = {"type": "lookback_call", "strike": 100}


@pytest.mark.parametrize("name", [name for name, case in REFERENCES.items() if case["group"] == "information"])
def test_reference(name):
    case = REFERENCES[name]
    result = price(case["request"], tolerance=1e-3)
    assert_matches(result.model_dump(), case, value=1e-3, hedge=1e-3)
    assert result.upper.guarantee == ("conditional" if "assumptions" in case["request"] else "pathwise")


def test_a_hedge_on_atoms_holds_the_quoted_payoff_at_its_quote():
    entry = BASKET["request"]["information"][0]
    result = price({**BASKET["request"], "discount_factor": 0.5, "information": [{**entry, "bid": entry["bid"] / 2}]})
    solution = Solution.from_bytes(result.extremal("lower").to_bytes())
    hedge = solution.hedge().legs[0].hedge
    (held,) = hedge.information_positions
    assert held.price == pytest.approx(entry["bid"] / 2)
    statics = sum(map(np.mean, hedge.static))
    assert statics / 2 + held.quantity * held.price == pytest.approx(result.lower.hedge_cost)
    paths = np.array([[first, second] for first in hedge.atoms[0] for second in hedge.atoms[1]])
    assert np.all(solution.pays_array(paths) <= np.maximum(paths.mean(axis=(1, 2)) - 10, 0))
    assert solution.pays_array(solution.paths_array(20_000)).mean() == pytest.approx(BASKET["lower"], abs=0.03)
    # Ansari and others give 0.25 with no information.
    worths = [side.information[0].worth for side in result.sides.values()]
    assert worths == pytest.approx([(BASKET["lower"] - 0.25) / 2, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("name", "extra"),
    [
        ("asian_basket_given_correlation", {"payoff": "s1[0] * s1[1]", "ask": 99}),
        ("lookback_given_straddles", {"payoff": "abs(s2 - s1)", "bid": 9}),
    ],
)
def test_information_that_no_martingale_meets_is_an_arbitrage_at_its_entry(name, extra):
    asked = REFERENCES[name]["request"]
    error = refusal({**asked, "information": [*asked["information"], extra]})
    assert (error.code, error.pointer) == ("arbitrage", f"/information/{len(asked['information'])}")


@pytest.mark.parametrize("assumed", [{"moves": [-0.001, 0.001]}, {"step_variance": [0.1, 0.2]}])
def test_an_assumption_that_no_martingale_meets_is_refused(assumed):
    asked = {**REFERENCES["lookback_given_moves"]["request"], "assumptions": assumed}
    assert refusal(asked).pointer.startswith("/assumptions")


def test_a_solver_that_cannot_honour_a_constraint_names_it():
    assert "assumptions/moves" in refusal({**BASKET["request"], "assumptions": {"moves": [-0.5, 0.5]}}).detail


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))])
def test_constraints_that_a_martingale_meets_narrow_the_bounds_around_its_price(seed):
    paths, masses, marginals = random_martingale(seed)
    returns = paths[:, 1:] / paths[:, :-1] - 1
    variances = -np.concatenate([returns[::4, 0] * returns[2::4, 0], returns[::2, 1] * returns[1::2, 1]])
    straddle = masses @ np.abs(paths[:, 2] - paths[:, 1])
    asked = {"payoff": LOOKBACK, "marginals": marginals, "mark": masses @ np.maximum(paths.max(axis=1) - 100, 0)}
    before = price(asked)
    for known in (
        {"information": [{"payoff": "abs(s3 - s2)", "bid": straddle - 0.02, "ask": straddle + 0.02}]},
        {"assumptions": {"moves": [returns.min() - 1e-3, returns.max() + 1e-3]}},
        {"assumptions": {"step_variance": [0.95 * variances.min(), 1.05 * variances.max()]}},
    ):
        after, slack = price(asked | known), 0.01 * before.scale
        assert after.mark.inside
        assert costs(before)[0] - slack <= costs(after)[0] <= costs(after)[1] <= costs(before)[1] + slack


ON_PAPER = {"payoff": "abs(s2 - s1) * (s1 < 100)", "marginals": [discrete([90, 110]), discrete([70, 100, 100, 130])]}


@pytest.mark.parametrize(
    ("mark", "sides", "inside", "position"),
    [(7.5, SIDES, True, 0.25), (11, SIDES, False, 1.3), (11, ["upper"], False, None), (9, ["upper"], None, None)],
)
def test_the_mark_is_placed_between_the_hedge_costs(mark, sides, inside, position):
    result = price({**ON_PAPER, "mark": mark, "sides": list(sides)})
    assert (result.mark.price, result.mark.inside) == (mark, inside)
    assert result.mark.position == pytest.approx(position, abs=1e-3)
    assert any("mark" in warning for warning in result.warnings) == (inside is False)


def black_scholes(count, seed=0):
    deviation = 0.2 * (2 / 3) ** 0.5
    return np.exp((deviation * np.random.default_rng(seed).normal(size=(count, 3)) - deviation**2 / 2).cumsum(axis=1))


@pytest.mark.slow
def test_black_scholes_paths_give_the_bounds_of_their_laws_and_a_mark_inside():
    case, paths = REFERENCES["asian_3"], black_scholes(50_000)
    result = price({"payoff": case["request"]["payoff"], "model": {"values": paths.tolist(), "forwards": [1, 1, 1]}})
    pays = np.maximum(paths.mean(axis=1) - 1, 0)
    error = pays.std() / len(pays) ** 0.5
    assert costs(result) == pytest.approx((case["lower"], case["upper"]), abs=3 * error)
    assert result.mark.inside
    assert result.mark.before_repair == pytest.approx(pays.mean())
    assert result.mark.price == pytest.approx(pays.mean(), abs=3 * error)
    assert result.mark.standard_error == pytest.approx(error, rel=0.05)


def test_sampling_error_is_repaired_and_measured():
    forwards = np.array([100, 103, 107.0])
    stated = forwards * black_scholes(5000)
    _, notes = build({"payoff": "s3", "model": {"values": stated.tolist(), "forwards": forwards.tolist()}})
    paths = notes.simulation.paths
    np.testing.assert_allclose(paths.mean(axis=0), forwards)
    np.testing.assert_allclose((np.diff(paths / forwards) * paths[:, :-1]).mean(axis=0), 0, atol=1e-10)
    sizes = [repair.size for repair in notes.repairs if repair.kind == "martingale"]
    np.testing.assert_allclose(sizes, np.sqrt(((paths - stated) ** 2).mean(axis=0)))
    assert max(sizes) < 0.1 * stated[:, -1].std()


def test_an_exact_martingale_is_left_alone():
    values = [[90, 70], [90, 110], [110, 90], [110, 130]]
    result = price({"payoff": "abs(s2 - s1) * (s1 < 100)", "model": {"values": values}})
    assert (result.repairs, result.mark.price, result.mark.inside) == ([], 10, True)


def test_a_drift_that_is_no_sampling_error_is_not_hidden():
    paths = black_scholes(5000)
    assert (
        refusal({"payoff": "s3", "model": {"values": (paths * [1, 1.05, 1.1]).tolist()}}).pointer == "/model/forwards"
    )
    paths[:, 2] = np.random.default_rng(1).permutation(paths[:, 2])
    _, notes = build({"payoff": "s3", "model": {"values": paths.tolist()}})
    assert any("no martingale: after date 2" in warning for warning in notes.warnings)
