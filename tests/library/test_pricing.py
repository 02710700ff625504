"""What `motbounds.price` promises beyond accuracy."""

import numpy as np
import pytest
import torch
from scipy.stats import norm

import motbounds
from motbounds.solvers.neural.game import NetworkSize, TwoDateGame
from motbounds.solvers.neural.network import Network
from tests import audit
from tests.cases import REFERENCES, SIDES, assert_matches, discrete, lognormal, request, uniform
from tests.posing import transport_of

STRADDLE = REFERENCES["uniform_straddle"]


def price(asked, **fields):
    return motbounds.price({**asked, **fields})


def test_the_same_seed_gives_the_same_answer():
    first, again, other = (price(STRADDLE["request"], solver={"seed": seed}) for seed in (7, 7, 8))
    assert (first.lower, first.upper) == (again.lower, again.upper)
    assert first.extremal("lower").to_bytes() == again.extremal("lower").to_bytes()
    assert first.lower.value != other.lower.value


def test_one_side_alone_is_judged_against_the_whole_width():
    result = price(STRADDLE["request"], sides=["upper"])
    assert result.lower is None
    assert result.scale == pytest.approx(STRADDLE["upper"] - STRADDLE["lower"], rel=0.02)
    assert_matches(result.model_dump(), {**STRADDLE, "lower": None}, value=0.02, hedge=0.04)
    with pytest.raises(motbounds.MotboundsError, match="not solved"):
        result.extremal("lower")


@pytest.mark.parametrize("method", ["neural", "lp"])
def test_a_solve_out_of_time_says_so_and_its_hedge_is_still_safe(method):
    result = price(STRADDLE["request"], solver={"method": method, "time_limit": 1e-3})
    assert len(result.warnings) == 2
    assert all("not a bound" in warning and "time_limit" in warning for warning in result.warnings)
    for side, sign in SIDES.items():
        assert not getattr(result, side).converged
        assert sign * (getattr(result, side).hedge_cost - STRADDLE[side]) >= 0
        hedge = result.extremal(side).hedge().model_dump()
        assert audit.worst_shortfall(hedge, side, lambda a, b: np.abs(b - a), [lambda a: a]) <= 0


@pytest.mark.parametrize(
    ("payoff", "marginal", "only_price", "method"),
    [
        ("abs(s2 - s1)", lognormal(100), 0.0, "neural"),
        ("s1 * s2", lognormal(), np.exp(0.04), "neural"),
        ("max(s1, s2)**2", uniform(0, 1), 1 / 3, "lp"),
        ("s1 * abs(s2)", discrete([1, 2, 6]), 41 / 3, "lp"),
        ("s1 * abs(s2 - 1)", discrete([1, 2, 6]), 32 / 3, "neural"),
        ("s1 * s2", discrete([3]), 9.0, "neural"),
    ],
)
def test_equal_marginals_give_the_one_possible_price(payoff, marginal, only_price, method):
    result = price(request(payoff, [marginal, marginal]), solver={"method": method})
    case = {"lower": only_price, "upper": only_price, "uncertainty": 0}
    for side, sign in SIDES.items():
        found = getattr(result, side)
        assert found.converged
        assert found.value == pytest.approx(case[side], rel=1e-7, abs=1e-9)
        assert 0 <= sign * (found.hedge_cost - only_price) <= 1e-4 * marginal.get("forward", 1)


@pytest.mark.parametrize(
    ("payoff", "method", "only_price"),
    [
        ("s2 > 1.1", "neural", norm.cdf((-np.log(1.1) - 0.03) / np.sqrt(0.06))),
        ("2 * (s1 <= 1.1) + log(s2 / s1)", "lp", 2 * norm.cdf((np.log(1.1) + 0.02) / 0.2) - 0.01),
    ],
)
def test_a_payoff_that_options_replicate_has_one_price(payoff, method, only_price):
    result = price(request(payoff), solver={"method": method, "time_limit": 60})
    case = {"lower": only_price, "upper": only_price, "uncertainty": 0}
    assert_matches(result.model_dump(), case)


def test_a_jump_that_no_hedge_can_follow_is_not_called_converged():
    result = price(request("s2 > s1", [lognormal(), lognormal()]), sides=["upper"], solver={"time_limit": 30})
    assert (result.upper.value, result.upper.converged) == (0, False)
    assert result.upper.hedge_cost > 0.9


def test_forwards_and_discounting():
    """With drift, a straddle struck at the forward is the driftless one, scaled."""
    marginals = [lognormal(50), lognormal(55, maturity=1.5)]
    result = price(request({"type": "forward_start_straddle", "strike": 1.1}, marginals, discount_factor=0.8))
    case = REFERENCES["forward_start_straddle"]
    assert_matches(result.model_dump(), {key: 0.8 * 55 * case[key] for key in (*SIDES, "uncertainty")})


def test_discrete_marginals_take_the_linear_program_unless_told_otherwise():
    case = REFERENCES["twenty_atoms"]
    exact, neural = price(case["request"]), price(case["request"], solver={"method": "neural"})
    assert (exact.method, neural.method) == ("lp", "neural")
    assert_matches(exact.model_dump(), case, value=1e-6, hedge=1e-6)
    assert_matches(neural.model_dump(), case)
    assert set(np.ravel(neural.extremal("upper").maps().targets)) <= set(case["request"]["marginals"][1]["points"])


def test_progress_rises_and_can_abort():
    seen = []
    motbounds.price(STRADDLE["request"], progress=seen.append)
    fractions = [progress.fraction for progress in seen]
    assert fractions == sorted(fractions)
    assert len(set(fractions)) > 3
    assert (seen[-1].fraction, seen[-1].stage) == (1, "done")

    def abort(progress):
        if progress.stage.startswith("training"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        motbounds.price(STRADDLE["request"], progress=abort)


def test_a_missing_device_is_named():
    with pytest.raises(motbounds.MotboundsError, match="no device 'cuda:99'"):
        motbounds.price(STRADDLE["request"], device="cuda:99")


@pytest.mark.parametrize("name", ["capped_floored_return", "paper_ot_sum", "twenty_atoms"])
def test_a_training_step_stays_on_its_device_and_never_waits_for_it(name):
    """A meta tensor has no data: mixing it with a CPU tensor, or reading it back, raises."""
    transport = transport_of(REFERENCES[name]["request"])
    game = TwoDateGame(
        transport, [-1.0, 1.0], NetworkSize(2, 16, 16, 2), np.random.default_rng(0), torch.device("meta")
    )
    game.step(0.0)
    assert game.network().device.type == "meta"


def test_no_tensor_falls_back_on_the_default_device():
    with torch.device("meta"):
        result = motbounds.price(STRADDLE["request"], device="cpu")
    assert_matches(result.model_dump(), STRADDLE)


def test_the_networks_backward_pass_is_the_gradient():
    rng = np.random.default_rng(0)
    network = Network(rng.normal(size=(2, 3, 20)), rng.random(50), rng, torch.device("cpu"))
    network.weights = [weight.clone().requires_grad_() for weight in network.weights]
    gradient = torch.tensor(rng.normal(size=(2, 3, 50)))
    expected = torch.autograd.grad(network(), network.weights, gradient)
    torch.testing.assert_close(network.backward(gradient), list(expected))
