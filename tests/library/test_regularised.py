"""The regularised solvers, and the paper's recipe."""

import numpy as np
import pytest

import motbounds
from tests import audit
from tests.cases import REFERENCES, SIDES, assert_matches, request, width_of
from tests.posing import transport_of

STRADDLE = REFERENCES["forward_start_straddle"]


def price(case, sides=tuple(SIDES), **solver):
    return motbounds.price({**case["request"], "sides": list(sides), "solver": solver})


@pytest.mark.parametrize(
    ("method", "name", "tolerance"),
    [
        ("sinkhorn", "forward_start_straddle", 0.01),
        ("sinkhorn", "paper_ot_sum", 0.01),
        ("sinkhorn", "twenty_atoms", 0.01),
        ("entropic", "forward_start_straddle", 0.1),
        ("penalty", "forward_start_straddle", 0.1),
    ],
)
def test_each_method_meets_its_tolerance(method, name, tolerance):
    result = price(REFERENCES[name], method=method, tolerance=tolerance)
    assert result.method == method
    assert_matches(result.model_dump(), REFERENCES[name], value=tolerance, hedge=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["entropic", "penalty"])
def test_a_side_near_nil_is_within_the_tolerance_but_converges_only_if_its_own_figures_agree(method):
    """The upper bound is a hundredth of the width, so a gap of a tenth of the width would swamp it."""
    case = REFERENCES["paper_ot_difference"]
    result, allowed = price(case, method=method, tolerance=0.1), 0.1 * width_of(case)
    for side, sign in SIDES.items():
        found = getattr(result, side)
        assert found.gap <= 0.1 and abs(found.value - case[side]) <= allowed
        assert -case["uncertainty"] <= sign * (found.hedge_cost - case[side]) <= allowed
        assert found.converged == (found.gap * result.scale <= abs(found.hedge_cost))
    assert result.lower.converged


def test_a_large_epsilon_shows_its_bias_and_is_not_called_converged():
    result = price(STRADDLE, ["upper"], method="sinkhorn", epsilon=0.02)
    assert result.upper.value < STRADDLE["upper"] - 0.05 * width_of(STRADDLE)
    assert not result.upper.converged
    assert result.upper.hedge_cost >= STRADDLE["upper"] - STRADDLE["uncertainty"]


@pytest.mark.parametrize(
    "solver", [{"method": "sinkhorn"}, {"method": "entropic"}, {"method": "penalty"}, {"recipe": "paper"}], ids=str
)
def test_an_early_stop_is_never_converged_however_loose_the_tolerance(solver):
    result = price(STRADDLE, ["lower"], time_limit=1e-3, tolerance=0.99, **solver)
    assert not result.lower.converged
    hedge = result.extremal("lower").hedge().model_dump()
    assert audit.worst_shortfall(hedge, "lower", lambda a, b: np.abs(b - a), [lambda a: a]) <= 0


def test_the_predictor_corrector_takes_other_steps_to_the_same_bound():
    case = REFERENCES["paper_ot_sum"]
    corrected = price(case, predictor_corrector=True)
    assert_matches(corrected.model_dump(), case)
    assert corrected.upper.value != price(case).upper.value


@pytest.mark.slow
@pytest.mark.parametrize(("name", "corrects"), [("paper_ot_sum", False), ("paper_ot_difference", True)])
def test_the_papers_recipe_nears_plain_transport(name, corrects):
    case = REFERENCES[name]
    result = price(case, ["upper"], recipe="paper", predictor_corrector=corrects)
    assert result.upper.value == pytest.approx(case["upper"], abs=0.05 * width_of(case))


@pytest.mark.parametrize(
    ("payoff", "plain", "martingale"),
    [
        ("(s1 + s2)**3", True, True),
        ("log(s2 / s1)**2", True, True),
        ("(s1 + s2)**2", True, False),
        ("abs(s2 - s1)", True, False),
        ("clip(s2 / s1 - 1, -0.05, 0.08)", False, False),
        ("s1 * (s2 - 1)**2", False, True),
    ],
)
def test_the_twist_conditions(payoff, plain, martingale):
    transport = transport_of(request(payoff))
    assert (transport.is_twisted, bool(transport.martingale_twist)) == (plain, martingale)


def test_an_option_of_another_method_is_refused():
    with pytest.raises(motbounds.MotboundsError) as refusal:
        price(STRADDLE, method="lp", epsilon=0.1)
    assert refusal.value.pointer == "/solver/epsilon"
