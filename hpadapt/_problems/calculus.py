"""Derivatives of terms. At a kink or a jump, they are those of the branch that the point belongs to."""

from collections.abc import Callable
from functools import partial

from hpadapt._problems.terms import ONE, ZERO, Term, apply, call, ordered

_cos, _cosh, _sqrt, _where = (partial(apply, name) for name in ("cos", "cosh", "sqrt", "where"))

# The partial derivatives of an operation by each argument, given its own term and its arguments.
_PARTIALS: dict[str, Callable[..., tuple[Term, ...]]] = {
    "+": lambda f, a, b: (ONE, ONE),
    "-": lambda f, a, b: (ONE, -ONE),
    "*": lambda f, a, b: (b, a),
    "/": lambda f, a, b: (ONE / b, -f / b),
    "**": lambda f, a, b: (b * a ** (b - 1), f * apply("log", a)),
    "negative": lambda f, a: (-ONE,),
    "square": lambda f, a: (a * 2,),
    "sin": lambda f, a: (_cos(a),),
    "cos": lambda f, a: (-apply("sin", a),),
    "tan": lambda f, a: (f**2 + 1,),
    "asin": lambda f, a: (ONE / _sqrt(ONE - a**2),),
    "acos": lambda f, a: (-ONE / _sqrt(ONE - a**2),),
    "atan": lambda f, a: (ONE / (a**2 + 1),),
    "atan2": lambda f, a, b: (b / (a**2 + b**2), -a / (a**2 + b**2)),
    "sinh": lambda f, a: (_cosh(a),),
    "cosh": lambda f, a: (apply("sinh", a),),
    "tanh": lambda f, a: (_cosh(a) ** -2,),
    "exp": lambda f, a: (f,),
    "log": lambda f, a: (ONE / a,),
    "sqrt": lambda f, a: (apply("/", 0.5, f),),
    "abs": lambda f, a: (apply("sign", a),),
    "hypot": lambda f, a, b: (a / f, b / f),
    "mod": lambda f, a, b: (ONE, (f - a) / b),
}


def derivative(root: Term, name: str) -> Term:
    """Return the partial derivative of a term by a variable."""
    slopes: dict[Term, Term] = {}
    for term in ordered(root):
        if term.op == "variable":
            slopes[term] = ONE if term.payload == name else ZERO
        else:
            slopes[term] = _slope(term, [slopes[arg] for arg in term.args])
    return slopes[root]


def _slope(term: Term, inner: list[Term]) -> Term:
    if all(slope.constant == 0 for slope in inner) or term.logical or term.op in ("sign", "float"):
        return ZERO
    if term.op == "where":
        return _where(term.args[0], *inner[1:])
    if term.op in ("min", "max"):
        return _where(apply("<" if term.op == "min" else ">", *term.args), *inner)
    if term.op == "call":
        outer = tuple(call(term.payload.differenced(k), term.args) for k in range(len(inner)))
    else:
        outer = _PARTIALS[term.op](term, *term.args)
    return sum(map(_chained, outer, inner), ZERO)


def _chained(outer: Term, inner: Term) -> Term:
    # Where max(d, 0) is flat, so is its square root, although the outer factor is infinite.
    if inner.op == "where" and any(branch.constant == 0 for branch in inner.args[1:]):
        return _where(inner.args[0], outer * inner.args[1], outer * inner.args[2])
    return outer * inner
