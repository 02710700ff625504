import pytest

import motbounds
from motbounds.solution.solution import Solution
from tests.cases import REFERENCES, SIDES, assert_matches, discrete, lognormal, request

CASE = REFERENCES["forward_start_straddle"]
YESTERDAY = [lognormal(1.02, 0.19), lognormal(1.02, 0.19, 1.5)]


def stored(asked):
    result = motbounds.price(asked)
    return {side: Solution.from_bytes(result.extremal(side).to_bytes()) for side in SIDES}


def stages_and_result(asked, earlier):
    seen = []
    result = motbounds.price(asked, warm_start=earlier, progress=lambda progress: seen.append(progress.stage))
    return set(seen), result.model_dump()


def test_after_a_small_move_the_networks_are_only_retrained():
    stages, result = stages_and_result(CASE["request"], stored(request(marginals=YESTERDAY)))
    assert_matches(result, CASE)
    assert "retraining" in stages
    assert not any(stage.startswith("training") for stage in stages)


@pytest.mark.parametrize("method", ["neural", "lp"])
def test_either_method_can_start_from_the_linear_program(method):
    earlier = stored(request(marginals=YESTERDAY, solver={"method": "lp"}))
    assert_matches(stages_and_result({**CASE["request"], "solver": {"method": method}}, earlier)[1], CASE)


def test_an_unlike_job_is_no_start_and_does_no_harm():
    stages, result = stages_and_result(CASE["request"], stored(request("s2 > s1", solver={"method": "lp"})))
    assert "retraining" not in stages
    assert_matches(result, CASE)


def test_atoms_stay_exact():
    case = REFERENCES["twenty_atoms"]
    first, second = case["request"]["marginals"]
    wider = discrete([2 + 1.03 * (point - 2) for point in second["points"]])
    result = motbounds.price(case["request"], warm_start=stored(request(marginals=[first, wider])))
    assert_matches(result.model_dump(), case, value=1e-6, hedge=1e-6)
