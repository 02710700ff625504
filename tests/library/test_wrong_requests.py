import json

import pytest

import motbounds
from tests.cases import discrete, lognormal, mixture, normal, request, uniform

WIDE = lognormal(maturity=2)


def nested(depth):
    return mixture([nested(depth - 1)], [1]) if depth else lognormal()


def first(marginal):
    return request(marginals=[marginal, WIDE])


@pytest.mark.parametrize(
    ("wrong", "pointer", "says"),
    [
        (first(lognormal(volatility=float("nan"))), "/marginals/0/volatility", "finite"),
        (first(lognormal(volatility=-0.2)), "/marginals/0/volatility", "greater than or equal to 0"),
        (first(lognormal(volatility=20)), "/marginals/0/volatility", "0.2 for 20%"),
        (first(lognormal(forward="1")), "/marginals/0/forward", "number"),
        (first(lognormal(forward=True)), "/marginals/0/forward", "number"),
        (first(lognormal(forward=1e200)), "/marginals/0", "unit"),
        (first({**lognormal(), "volatilty": 1}), "/marginals/0/volatilty", "Did you mean 'volatility'"),
        (first({"type": "lognormall"}), "/marginals/0/type", "Did you mean 'lognormal'"),
        (first({"type": "normal", "mean": 1}), "/marginals/0/std", "required"),
        (first(normal(1, 1e-12)), "/marginals/0", "too little"),
        (first(uniform(2, 1)), "/marginals/0/high", "above low"),
        (first(discrete([1, 2], [1])), "/marginals/0/weights", "1 entries for 2"),
        (first(discrete([1, 2], [2, -1])), "/marginals/0/weights/1", "greater than or equal to 0"),
        (first(discrete([1, 2], [0, 0])), "/marginals/0/weights", "all zero"),
        (first(discrete([1, float("inf")])), "/marginals/0/points/1", "finite"),
        (first(discrete([])), "/marginals/0/points", "at least 1"),
        (first({"type": "samples"}), "/marginals/0/values", "either"),
        (first({"type": "samples", "dataset": "gone"}), "/marginals/0/dataset", "no dataset"),
        (first(nested(200)), "", "nested"),
        ({"payoff": "s1", "marginals": []}, "/marginals", "0 entries"),
        (request(sides=["upper", "upper"]), "/sides", "twice"),
        (request(discount_factor=0), "/discount_factor", "greater than 0"),
        (request(solver={"method": "magic"}), "/solver/method", "'neural'"),
        (request(**{"\ud800": 1}), "", "Unicode"),
        ([], "", "JSON object"),
    ],
)
def test_a_wrong_request_names_its_field(wrong, pointer, says):
    with pytest.raises(motbounds.MotboundsError) as refusal:
        motbounds.price(wrong)
    problem = refusal.value.problem()
    assert (problem["code"], problem["pointer"]) == ("invalid_request", pointer)
    assert says in problem["detail"]
    assert json.dumps(problem, allow_nan=False, ensure_ascii=False).encode()


@pytest.mark.parametrize(
    ("payoff", "marginals", "says"),
    [
        ("log(s2)", [normal(1, 0.2), normal(1, 0.3)], "undefined"),
        ("log(s2 - 1) > 0", None, "undefined"),
        ("max(sqrt(s2 - s1), 0)", None, "undefined"),
        ("sqrt(abs(s2 - 1.01234) - 1e-7)", None, "undefined"),
        ("1 / (s2 - 1.01234)", None, "infinite"),
        ("s2 / s1", [discrete([-1, 0, 1]), discrete([-2, 2])], "infinite"),
        ("exp(1000 * s2)", None, "overflows"),
        ("exp(8 * s2)", None, "grows so fast"),
        ({"type": "forward_start_cal"}, None, "Did you mean 'forward_start_call'"),
        ({"type": "capped_floored_return", "floor": 0.1, "cap": 0}, None, "below the floor"),
    ],
)
def test_a_payoff_with_no_price_is_refused(payoff, marginals, says):
    with pytest.raises(motbounds.MotboundsError) as refusal:
        motbounds.price(request(payoff, marginals))
    assert refusal.value.code == "invalid_payoff"
    assert says in refusal.value.detail


@pytest.mark.parametrize(
    ("payoff", "marginals"),
    [
        ("s1 / s2", [discrete([-1, 1]), discrete([-2, 2])]),
        ("where(s2 > s1, sqrt(s2 - s1), 0)", [uniform(-1, 1), uniform(-2, 2)]),
    ],
)
def test_a_payoff_need_only_be_defined_where_there_is_mass(payoff, marginals):
    result = motbounds.price(request(payoff, marginals, solver={"method": "lp"}))
    assert result.lower.converged
    assert result.upper.converged
