"""Formulas and functions: values, derivatives, messages and limits."""

import math
import pickle
import random
import tracemalloc
from contextlib import suppress

import numpy as np
import pytest

from hpadapt._errors import InputError
from hpadapt._problems import program
from hpadapt._problems.expression import as_expression, as_number

X, Y = np.random.default_rng(1).uniform(0.1, 0.9, (2, 3000))


def evaluate(formula, define=None, x=X, y=Y):
    return as_expression(formula, "source", define)(x=x, y=y)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1*4", 2),
        ("1 - 2 - 3", -4),
        ("8/4/2", 1),
        ("1_000 + .5 + 2. + 1E-1", 1002.6),
        ("mod(-1, 3) + 10*mod(1, -3)", -18),
        ("1 < 2 < 3", 1),
        ("3 > 2 > 2", 0),
        ("not 1 > 2 and 0 or 0", 0),
        ("max(1, 5, 2) + min(3, 4) + hypot(1, 2, 2)", 11),
        ("where(1 > 0, 2, sqrt(-1))", 2),
        ("\u22122\u00d7\u03c0 + 3\u00b2\u00a0+ 10\u207b\u00b9", 9.1 - 2 * math.pi),
    ],
)
def test_constants_fold_with_the_usual_precedence(formula, value):
    assert as_number(formula, "a") == pytest.approx(value, rel=1e-15)


def random_formula(rng, depth):
    """Return a formula and its values, made independently by NumPy."""
    if depth == 0:
        return rng.choice([("x", X), ("y", Y), ("0.7", 0.7), ("1", 1.0), ("0", 0.0), ("2", 2.0)])
    (a, p), (b, q), (c, r) = (random_formula(rng, rng.randrange(depth)) for _ in range(3))
    return rng.choice(
        [
            (f"({a} + {b})", p + q),
            (f"({a} - {b}*{a})", p - q * p),
            (f"({a}/(2 + ({b})^2))", p / (2 + q**2)),
            (f"(-sin({a})**3)", -(np.sin(p) ** 3)),
            (f"exp(-abs({a}))", np.exp(-abs(p))),
            (f"hypot({a}, {b})", np.hypot(p, q)),
            (f"max({a}, {b})", np.maximum(p, q)),
            (f"(({a} > 0.4) + ({b} > 0.3))", 1.0 * (p > 0.4) + (q > 0.3)),
            (f"(where({a} > 0.45, {b}, {c}) + {b})", np.where(p > 0.45, q, r) + q),
            (f"where(x > 2, {a}*{b}, where(y < 2, {c} + {a}, {b}))", r + p),
            (f"where({a} < 0.35 or not {b} < 0.6, {c}, {a})", np.where(np.logical_or(p < 0.35, q >= 0.6), r, p)),
        ]
    )


def test_random_formulas_agree_with_numpy_and_leave_their_inputs_alone():
    rng, x, y = random.Random(2), X.copy(), Y.copy()
    for _ in range(300):
        formula, expected = random_formula(rng, 5)
        assert np.allclose(evaluate(formula, x=x, y=y), expected, rtol=1e-12, atol=1e-13), formula
    assert np.array_equal(x, X)
    assert not np.shares_memory(evaluate("x", x=x), x)


@pytest.mark.parametrize(
    "formula",
    [
        "sin(x*y) + cos(x)*tan(x/y/10)",
        "asin(x*y) - acos(x) + atan(3*x) + atan2(x, y) + atan2(y, x**2)",
        "sinh(x)/cosh(x*y) + tanh(2*x)",
        "exp(x)*log(x + y) + sqrt(x) + x**y + y**x + x**-3 + x**1.5",
        "abs(x - y)*sign(x - 0.5) + min(x, y)**2 + max(x**2, y)",
        "hypot(x, y) + mod(3*x, y) + mod(y, x)",
        "where(x > y, x**3, -x) + (x > 0.5)*x",
    ],
)
def test_derivatives_match_differences(formula):
    f, h = as_expression(formula, "f"), 1e-7
    assert np.allclose(f.derivative("x")(x=X, y=Y), (f(x=X + h, y=Y) - f(x=X - h, y=Y)) / (2 * h), 1e-5, 1e-6)


def test_derivatives_vanish_where_a_clipped_power_is_flat():
    second = as_expression("max(x, 0)**1.5", "f").derivative("x").derivative("x")
    assert second(x=np.array([-1.0, 4.0])) == pytest.approx([0, 0.375])


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
@pytest.mark.parametrize("waves", [1, 300])
def test_functions_are_differenced_accurately_at_any_scale(scale, waves):
    k = waves / scale
    slope = as_expression(lambda x, y: np.sin(k * x) * np.sqrt(x / scale), "f").derivative("x")
    expected = k * np.cos(waves * X) * np.sqrt(X) + np.sin(waves * X) / (2 * scale * np.sqrt(X))
    assert abs(slope(x=X * scale, y=Y) - expected).max() < 1e-9 * k


def test_hypot_and_exp_are_right_at_the_ends_of_the_range():
    x = np.array([3e-200, 3e200, 0, 3])
    assert evaluate("hypot(x, 4*x/3)", x=x, y=0) == pytest.approx(5 * x / 3, rel=1e-15, abs=0)
    assert evaluate("exp(x)", x=np.array([-1e9, -600, 1]), y=0).tolist() == [0, np.exp(-600), np.exp(1)]


def test_shared_terms_run_once_and_unused_branches_never(monkeypatch):
    calls = []
    monkeypatch.setitem(program._KERNELS, "sin", lambda a: calls.append("sin") or np.sin(a))
    monkeypatch.setitem(program._KERNELS, "cos", lambda a: calls.append("cos") or np.cos(a))
    evaluate("s*s + sin(x) + where(x < 0, cos(y), 1)", {"s": "sin(x)"})
    assert calls == ["sin"]


def test_a_long_chain_of_definitions_is_neither_expanded_nor_recursed():
    define = {f"a{k}": f"(a{k + 1} + a{k + 1})/2" for k in range(1500)} | {"a1500": "x"}
    expression = pickle.loads(pickle.dumps(as_expression("a0", "f", define)))
    assert (expression.text, expression.definitions["a1500"]) == ("a0", "x")
    assert expression.derivative("x").constant == 1
    tracemalloc.start()
    values = expression(x=X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert np.array_equal(values, X)
    assert peak < 200 * X.nbytes


def test_formulas_stay_unbroadcast_and_functions_get_full_arrays():
    x, y = np.ones((2, 3, 1)), np.ones((2, 1, 4))
    assert evaluate("2*x", x=x, y=y).shape == (2, 3, 1)
    assert evaluate(lambda a, b: np.stack([a, b]).sum(axis=0), x=x, y=y).shape == (2, 3, 4)


@pytest.mark.parametrize(
    ("function", "names"),
    [
        (lambda x: x, "x"),
        (np.hypot, "xy"),
        (lambda x, y, t: t, "txy"),
        (lambda u: u, "u"),
        (lambda x, y, k=2, *, u: k * u, "uxy"),
        (lambda x, y, u=np.sin: u(x), "xy"),
        (np.vectorize(lambda x, y: max(x, y)), "xy"),
    ],
)
def test_a_function_asks_for_variables_by_its_parameters(function, names):
    expression = as_expression(function, "f")
    assert expression.variables == set(names)
    assert expression(x=X, y=Y, t=1.0, u=X).shape == X.shape


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ("", "empty"),
        ("2x", "operator is missing"),
        ("0,5*x", "decimals with a point"),
        ("sin(x", "closing bracket"),
        ("x +", "unexpected end"),
        ("x = 1", "=="),
        ("sine(x)", "Did you mean 'sin'"),
        ("ln(x)", "log(a)"),
        ("np.sin(x)", "no prefix"),
        ("atan2(x)", "takes 2"),
        ("sin", "needs brackets"),
        ("X", "Did you mean 'x'"),
        ("__import__('os')", "unknown function"),
        ("x.__class__", "unexpected '.'"),
        ("9**9**9", "infinite"),
        ("9" * 5000, "infinite"),
        ("(" * 500 + "x" + ")" * 500, "nesting deeper than 100"),
        ("-" * 5000 + "x", "nesting"),
        ("x+" * 60_000 + "x", "100000 characters"),
        ("sqrt(x - 0.5)", "(NaN) at x = 0."),
        ("1/(x - x)", "infinite at x"),
        ("t", "uses t"),
        (10**400, "finite"),
        (True, "number or a formula"),
        (1j, "must be a number"),
        (lambda x, y: math.sin(x), "NumPy arrays"),
        (lambda x, y: None, "returned None"),
        (lambda x, y: [1, 2], "shape (2,)"),
        (lambda x, y, k: k, "parameter 'k'"),
    ],
    ids=lambda value: str(value)[:20] if isinstance(value, str) else type(value).__name__,
)
def test_bad_values_name_the_place_and_the_cause(value, words):
    with pytest.raises(InputError, match=r"^source") as caught:
        evaluate(value)
    assert words in str(caught.value)
    assert len(str(caught.value)) < 400


@pytest.mark.parametrize(
    ("define", "words"),
    [
        ({"a": "b", "b": "2*a"}, "a -> b -> a"),
        ({"x": 1}, "already has a meaning"),
        ({"a b": 1}, "no name"),
        ({"alpha": 1, "b": "alpah"}, "define.b: unknown name 'alpah'. Did you mean 'alpha'"),
    ],
)
def test_bad_definitions(define, words):
    with pytest.raises(InputError, match=words):
        evaluate("1", define)


def test_any_string_of_tokens_gives_values_or_an_input_error():
    words = [*"xy+-*/^(),<>.0", "**", "==", " and ", " not ", "1e308", "2", "sin(", "where(", "max(", "\u00b2", "\0"]
    rng, accepted = random.Random(3), 0
    for _ in range(10_000):
        with suppress(InputError):
            expression = as_expression("".join(rng.choices(words, k=rng.randint(1, 6))), "f")
            assert expression.derivative("x").unchecked(x=X[:3], y=Y[:3]).dtype == float
            assert np.isfinite(expression(x=X[:3], y=Y[:3])).all()
            accepted += 1
    assert accepted > 300
