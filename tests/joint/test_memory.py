"""What a payoff remembers is written back as expressions, which must mean the same."""

import numpy as np
import pytest

from motbounds.payoffs import compile_path_payoff
from motbounds.payoffs.memory import remembered

PATHS = np.random.default_rng(0).uniform(0.5, 1.5, (50, 3, 2))
FIRST, SECOND = PATHS[:, 0], PATHS[:, 1]


@pytest.mark.parametrize(
    ("payoff", "expected"),
    [
        ("max(sum(s1 + s2 + s3) - 6, 0)", []),
        ("max(max(s1), max(s2), max(s3))", [FIRST.max(1), PATHS[:, :2].max((1, 2))]),
        ("(min(s1 / [1, -2]) >= -0.5) * s3[0]", [(FIRST / [1, -2]).min(1) >= -0.5]),
        ("abs(-(s1[1] - 1) ** 3 + (-2) ** 2) * s3[0]", [np.abs(4 - (FIRST[:, 1] - 1) ** 3)]),
        (
            "where(norm(s2) > 1.4, log(s2[0]), 2 ** s2[1]) * s3[0]",
            [np.where(np.linalg.norm(SECOND, axis=1) > 1.4, np.log(SECOND[:, 0]), 2 ** SECOND[:, 1])],
        ),
    ],
)
def test_each_expression_has_the_value_of_its_part_of_the_payoff(payoff, expected):
    found = remembered(compile_path_payoff(payoff, 3, 2))
    values = [compile_path_payoff(each.expression, 3, 2)(PATHS[:, : each.first + 1]) for each in found]
    np.testing.assert_allclose(values, np.array(expected, dtype=float))
