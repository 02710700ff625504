"""Random problems on atoms, against HiGHS over all paths."""

import numpy as np
import pytest

from motbounds.solvers import tree
from motbounds.solvers.basket import proof
from tests.basket.support import PAYOFFS, audited, over_all_paths, solve
from tests.cases import SIDES, discrete

QUOTED = [PAYOFFS["basket"], PAYOFFS["spread"], ("s1[0] * s1[1]", lambda s: s[:, 0] * s[:, 1])]


def random_assets(seed):
    rng = np.random.default_rng(seed)
    counts = rng.integers(3, 8, 2 + seed // len(PAYOFFS) % 3)
    return [discrete(np.sort(rng.uniform(0.6, 1.5, count)), rng.dirichlet(np.full(count, 3.0))) for count in counts]


@pytest.mark.parametrize(
    "seed", [pytest.param(s, marks=[] if s % 10 == 0 and s < 36 else pytest.mark.slow) for s in range(54)]
)
def test_a_random_problem_has_the_bounds_of_the_program_over_all_paths(seed, monkeypatch):
    """So few paths would be listed, by another solver or else by this one's proof, so those limits are taken away."""
    monkeypatch.setattr(tree, "MOST_PATHS", 0)
    if seed % 5 < 2:
        monkeypatch.setattr(proof, "_MOST_LISTED", 0)
    assets, (text, payoff), information, fields = (
        random_assets(seed),
        list(PAYOFFS.values())[seed % len(PAYOFFS)],
        [],
        [],
    )
    if seed >= 27:
        written, quoted = QUOTED[seed // 2 % 3]
        low, high = over_all_paths(assets, quoted).values()
        information = [(quoted, low + 0.5 * (high - low) - 1e-6, low + 0.6 * (high - low) + 1e-6)]
        fields = [{"payoff": written, "bid": information[0][1], "ask": information[0][2]}]
    result = audited(solve(text, assets, solver={"tolerance": 1e-5}, information=fields), assets, payoff, information)
    for side, bound in over_all_paths(assets, payoff, information).items():
        found = getattr(result, side)
        assert -1e-9 <= SIDES[side] * (found.hedge_cost - bound) <= 1e-5 * result.scale + 1e-9
        assert found.value == pytest.approx(bound, abs=1e-5 * result.scale + 1e-9)


@pytest.mark.parametrize("solver", [{}, {"method": "lp"}])
def test_few_atoms_keep_the_form_of_hedge_that_they_had(solver):
    result = solve(PAYOFFS["basket"][0], random_assets(9), solver=solver)
    assert result.extremal("upper").hedge().legs[0].hedge.kind == "atoms"


def test_fifty_like_assets_on_atoms_move_as_one_or_take_turns():
    assets = [discrete(range(10), [0.1] * 10)] * 50
    result = audited(solve("max(s1)", assets), assets, lambda s: s.max(1))
    assert [result.lower.hedge_cost, result.upper.hedge_cost] == pytest.approx([4.5, 9.0], abs=1e-8)
    assert result.lower.converged and result.upper.converged
