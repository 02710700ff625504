import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from motbounds import MotboundsError
from motbounds.payoffs import compile_path_payoff, compile_payoff
from motbounds.payoffs.breaks import fixed_breaks, moving_breaks
from motbounds.payoffs.enclosure import enclose
from motbounds.spec import parse_request
from motbounds.spec.products import catalogue
from tests.cases import request

S1, S2 = np.array([0.5, 1.0, 2.0, 3.0]), np.array([0.75, 1.0, 1.5, 4.0])
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=300)

expressions = st.recursive(
    st.sampled_from(["s1", "s2", "s1", "s2", "0", "1", "2", "0.3", "-1.5"]),
    lambda inner: (
        st.builds("({} {} {})".format, inner, st.sampled_from(["+", "-", "*", "/", ">", "<=", "==", "**"]), inner)
        | st.builds("{}({})".format, st.sampled_from(["abs", "exp", "log", "sqrt", "-"]), inner)
        | st.builds("({}) ** {}".format, inner, st.sampled_from([2, 3, -1, -2, 0.5, 2.3, -0.5, 0, 1]))
        | st.builds("{}({}, {})".format, st.sampled_from(["max", "min"]), inner, inner)
        | st.builds("{}({}, {}, {})".format, st.sampled_from(["where", "clip"]), inner, inner, inner)
    ),
    max_leaves=8,
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("s2 - s1 - 1", S2 - S1 - 1),
        ("s2 / s1 / 2 * 3", S2 / S1 * 1.5),
        ("2 * s1^2 + 1", 2 * S1**2 + 1),
        ("-s1**2", -(S1**2)),
        ("2^s1^2", 2 ** (S1**2)),
        ("max(s1, s2, 1.25) - min(s1, s2)", np.maximum(np.maximum(S1, S2), 1.25) - np.minimum(S1, S2)),
        ("clip(s2 - s1, -0.25, 0.5)", np.clip(S2 - S1, -0.25, 0.5)),
        ("where(s2 > 1, log(s2 - 1), 7)", [7, 7, np.log(0.5), np.log(3)]),
        ("(s2 > s1) + (s2 >= s1) - (s2 != s1)", [1, 1, -1, 1]),
        ("0.75 < s2 <= 1.5", [0, 1, 1, 0]),
        ("exp(s1) * sqrt(s2)", np.exp(S1) * np.sqrt(S2)),
        ("sum(s2) + mean(s1[0]) + norm(s1 - s2) + max(s1)", S2 + 2 * S1 + np.abs(S1 - S2)),
        (" 1e2\n + .5 ", [100.5] * 4),
        ("1 * s1", S1),
        (" + ".join(["s1"] * 400), 400 * S1),
    ],
)
def test_expressions_mean_what_they_say(text, expected):
    payoff = compile_payoff(text)
    np.testing.assert_allclose(payoff(S1, S2), expected)
    np.testing.assert_allclose(payoff(torch.tensor(S1), torch.tensor(S2)), expected)


PRODUCTS = {
    "forward_start_call": ({"strike": 1.25}, np.maximum(S2 - 1.25 * S1, 0)),
    "forward_start_put": ({}, np.maximum(S1 - S2, 0)),
    "forward_start_straddle": ({"notional": -2}, -2 * np.abs(S2 - S1)),
    "capped_floored_return": ({"floor": -0.1, "cap": 0.4}, [0.4, 0, -0.1, 1 / 3]),
    "asian_call": ({"strike": 1}, [0, 0, 0.75, 2.5]),
    "asian_put": ({"strike": 1}, [0.375, 0, 0, 0]),
    "lookback_call": ({"strike": 1}, [0, 0, 1, 3]),
    "lookback_put": ({"strike": 2}, [1.5, 1, 0.5, 0]),
    "digital": ({}, [1, 0, 0, 1]),
    "variance_leg": ({}, np.log(S2 / S1) ** 2),
}


# Two paths of two assets over three dates.
PATHS = np.array([[[1.0, 2.0], [1.5, 2.5], [1.0, 4.0]], [[0.5, 1.0], [0.5, 1.5], [0.25, 0.5]]])
JOINT_PRODUCTS = {
    "asian_call": ({"strike": 1}, [1, 0]),
    "lookback_put": ({"strike": 1}, [0, 0.625]),
    "basket_call": ({"strike": 1}, [1.5, 0]),
    "basket_put": ({"strike": 2, "weights": [2, 1]}, [0, 1]),
    "spread_call": ({"strike": -1}, [0, 0.75]),
    "spread_put": ({}, [3, 0.25]),
    "best_of_call": ({"strike": 1, "weights": [1, 0.5]}, [1, 0]),
    "best_of_put": ({"strike": 1}, [0, 0.5]),
    "worst_of_call": ({"strike": 0.5}, [0.5, 0]),
    "worst_of_put": ({"strike": 1}, [0, 0.75]),
    "cliquet": ({"floor": -0.2, "cap": 0.4, "global_floor": 0.1}, [0.425, 0.1]),
    "autocallable": ({"initial": [1, 2], "coupon": 0.05, "barrier": 1.1, "protection": 0.6}, [1.1, 0.25]),
    "barrier_call": ({"strike": 0.25, "barrier": 2, "knock": "up_and_out", "rebate": 3}, [3, 0.125]),
    "barrier_put": ({"strike": 3, "barrier": [0.75, 2, None], "knock": "down_and_in"}, [0.5, 2.625]),
    "one_touch": ({"barrier": 2.5, "direction": "up"}, [1, 0]),
    "variance_swap": (
        {"strike": 0.1, "cap": 0.5, "annualisation": 2},
        [np.log([4 / 3, 1.25]) ** 2 @ [1, 1] - 0.01, 0.24],
    ),
    "bermudan_call": ({"strike": [9, None, 2]}, [0.5, 0]),
    "bermudan_put": ({"strike": 1}, [0, 0.625]),
}


def product(name, fields):
    return parse_request(request({"type": name, **fields})).payoff


@pytest.mark.parametrize("name", PRODUCTS)
def test_each_named_product(name):
    fields, expected = PRODUCTS[name]
    np.testing.assert_allclose(compile_payoff(product(name, fields))(S1, S2), expected)


@pytest.mark.parametrize("name", JOINT_PRODUCTS)
def test_each_named_product_of_several_assets_and_dates(name):
    fields, expected = JOINT_PRODUCTS[name]
    np.testing.assert_allclose(compile_path_payoff(product(name, fields), 3, 2)(PATHS), expected)


def test_every_product_in_the_catalogue_is_tested():
    assert {entry.type for entry in catalogue()} == {*PRODUCTS, *JOINT_PRODUCTS}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sum(abs(s3 - s1) + 1)", [4, 2.75]),
        ("mean(s2) - s1[1]", [0, 0]),
        ("norm(s3 - [1, 0.5]) + norm(s1)^2", [8.5, 2]),
        ("max(s3) - min(max(s1, s2, 0.75))", [2.5, -0.25]),
        ("sum(where(s2 > mean(s2), s2, 0) * [s1[0], 2])", [5, 3]),
        ("(s2 / s1)[1]", [1.25, 1.5]),
        ("7", [7, 7]),
    ],
)
def test_vector_expressions_mean_what_they_say(text, expected):
    payoff = compile_path_payoff(text, 3, 2)
    np.testing.assert_allclose(payoff(PATHS), expected)
    np.testing.assert_allclose(payoff(torch.tensor(PATHS)), expected)


@pytest.mark.parametrize(
    ("payoff", "says"),
    [
        ("abs(s2 - s1)", "each of the 2 assets"),
        ("s1[2]", "[0] to [1]"),
        ("s1[-1]", "[0] to [1]"),
        ("sum(s1)[0]", "single number"),
        ("sum([1, 2, 3] * s1)", "2 here"),
        ("s4[0]", "s1 to s3"),
        (product("digital", {}), "one asset and two dates"),
        (product("basket_call", {"strike": 1, "weights": [1, 2, 3]}), "3 entries in weights"),
    ],
)
def test_wrong_vector_payoffs_are_refused(payoff, says):
    with pytest.raises(MotboundsError) as refusal:
        compile_path_payoff(payoff, 3, 2)
    assert refusal.value.code == "invalid_payoff"
    assert says in refusal.value.detail


@pytest.mark.parametrize(
    ("text", "says"),
    [
        ("", "empty"),
        ("max(s2 - K, 0)", "unknown name 'K'"),
        ("s3 - s1", "two dates"),
        ("abz(s1)", "Did you mean 'abs'"),
        ("clip(s1, 1)", "clip(x, low, high)"),
        ("clip(s1, 2, 1)", "low first"),
        ("2 s1", "cannot be read"),
        ("abs(s1", "cannot be read"),
        ("s1 # - s2", "cannot hold '#'"),
        ("__import__('os')", "cannot hold"),
        ("s1.real", "lacks"),
        ("s1 if s2 else 0", "where(test, a, b)"),
        ("s1 // 2", "lacks"),
        ("s2[1]", "one asset"),
        ("1e999 * s1", "too large"),
        ("9**9**9**9", "constant part"),
        ("(" * 500 + "s1" + ")" * 500, "nested"),
        ("abs(" * 100 + "s1" + ")" * 100, "nested"),
        ("-" * 9000 + "s1", "nested"),
        ("s1+" * 5000 + "1", "characters"),
        ("+".join(f"s1*{n}" for n in range(500)), "operations"),
    ],
    ids=lambda value: value[:20],
)
def test_wrong_expressions_are_refused(text, says):
    with pytest.raises(MotboundsError) as refusal:
        compile_payoff(text)
    assert (refusal.value.code, refusal.value.pointer) == ("invalid_payoff", "/payoff")
    assert says in refusal.value.detail


def compiled(text):
    try:
        return compile_payoff(text)
    except MotboundsError:
        return None


@seeded
@given(st.lists(st.sampled_from([*"()[],.+-*/^<>=!e 019", "s1", "s2", "max", "where", "not ", "é", "\0"])))
def test_any_text_is_a_payoff_or_a_refusal(tokens):
    payoff = compiled("".join(tokens))
    assert payoff is None or payoff(S1, S2).shape == S1.shape


@seeded
@given(st.data())
def test_an_enclosure_holds_every_value_in_its_box(data):
    text = data.draw(expressions)
    if (payoff := compiled(text)) is None:
        return
    rng = np.random.default_rng(0)
    low = np.round(rng.uniform(-2, 3, (2, 200)), 1)
    half = 10.0 ** rng.uniform(-4, 0, (2, 200)) * (rng.random((2, 200)) > 0.1)
    high = low + 2 * half
    box = enclose(payoff, (low[0], high[0]), (low[1], high[1]))
    for _ in range(20):
        place = np.clip(rng.uniform(-1.3, 1.3, (2, 200)), -1, 1)
        value = payoff(*np.clip(low + half * (1 + place), low, high))
        with np.errstate(invalid="ignore", over="ignore"):
            rounding = 1e-9 * (1 + np.abs(value) + np.abs(box.across) + np.abs(box.along))
            off_plane = np.abs(value - box.centre - box.across * place[0] - box.along * place[1])
            escapes = (value < box.low - rounding) | (value > box.high + rounding) | (off_plane > box.error + rounding)
        assert not np.any(escapes & np.isfinite(value)), text


def test_an_enclosure_tightens_with_the_square_of_the_box():
    payoff = compile_payoff("log(s2 / s1)**2 * exp(s1) + (s1 + s2)**3")
    sizes = np.array([1e-2, 1e-3])
    error = enclose(payoff, (1 + 0 * sizes, 1 + sizes), (1.2 + 0 * sizes, 1.2 + sizes)).error
    assert error[0] / error[1] == pytest.approx(100, rel=0.1)


def test_a_barrier_on_both_dates_stands_still_at_each():
    payoff = compile_payoff("max(s2 - s1, 0) * (min(s1, s2) < 0.8)")
    for date in (0, 1):
        kinks, jumps = fixed_breaks(payoff, date, np.linspace(0.1, 3, 50))
        assert (kinks.tolist(), jumps.tolist()) == ([], [pytest.approx(0.8)])


def test_kinks_and_jumps_are_found():
    payoff = compile_payoff("max(s2 - 1.1 * s1, 0) + (s2 > 1.7) + abs(s1 - 0.9)")
    scan = np.linspace(0.1, 3, 20)
    breaks = moving_breaks(payoff, np.array([2.0]), scan)
    np.testing.assert_allclose(breaks.at, [2.2, 1.7])
    np.testing.assert_allclose(breaks.slope, [1.1, 0], atol=1e-6)
    assert breaks.is_jump.tolist() == [False, True]
    assert [found.tolist() for found in fixed_breaks(payoff, 0, scan)] == [[pytest.approx(0.9)], []]
    assert [found.tolist() for found in fixed_breaks(payoff, 1, scan)] == [[], [pytest.approx(1.7)]]
