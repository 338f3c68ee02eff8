"""From the text of a formula to its term, by precedence climbing. No text ever reaches Python's own evaluator."""

import math
import re
from functools import reduce
from typing import NamedTuple, NoReturn

from hpadapt._checks import listed, shown, suggestion
from hpadapt._errors import InputError
from hpadapt._problems.terms import COMPARISONS, CONNECTIVES, FUNCTIONS, Term, apply, number, variable

MAX_LENGTH = 100_000
MAX_NESTING = 100

NAME = r"[^\W\d]\w*"
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})|\*\*|[<>=!]=|\S"
)
# What word processors and web pages put in place of the plain signs.
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\u00b7\u00d7\u2217\u22c5", "*")
    | dict.fromkeys("\u200b\ufeff", "")
    | {"\u00f7": "/", "\u2264": "<=", "\u2265": ">=", "\u2260": "!=", "\u03c0": "pi"}
)
_RAISED = "\u2070\u00b9\u00b2\u00b3\u2074\u2075\u2076\u2077\u2078\u2079\u207b"
_LOWERED = str.maketrans(_RAISED, "0123456789-")

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
_PRECEDENCE = {"or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT, "**": _POWER, "^": _POWER}
_PRECEDENCE |= dict.fromkeys(COMPARISONS, _COMPARISON)
_ARGUMENTS = {"atan2": 2, "mod": 2, "where": 3}
_VARIADIC = ("min", "max", "hypot")
_OTHER_SPELLINGS = {"ln": "log(a)", "log10": "log(a)/log(10)", "pow": "a**b", "if": "where(condition, a, b)"}
_HINTS = {
    ",": "Write decimals with a point, as in 0.5.",
    "=": "Compare with ==.",
    "&": "Write 'and'.",
    "|": "Write 'or', or abs(a).",
    "!": "Write 'not' or !=.",
    "%": "Write mod(a, b).",
    "if": "Write where(condition, a, b).",
    ".": "Functions and pi take no prefix: write sin(x).",
    "[": "Use round brackets.",
    "{": "Use round brackets.",
    ")": "Check the brackets and what stands before this one.",
}


class _Token(NamedTuple):
    kind: str | None
    text: str
    start: int


def plain_signs(text: str) -> str:
    """Return `text` with typographic signs and raised digits spelt as formulas spell them."""
    return re.sub(f"[{_RAISED}]+", lambda run: f"**({run[0].translate(_LOWERED)})", text.translate(_TYPOGRAPHY))


def parse(text: str, place: str) -> Term:
    """Return the term of a formula. Every name but `pi` is left as a variable."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"{place}: the formula has over {MAX_LENGTH} characters. Name its parts in define.")
    if not text.strip():
        raise InputError(f"{place}: the formula is empty. Write a number or a formula.")
    parser = _Parser(plain_signs(text), place)
    term = parser.expression(_OR)
    parser.expect("")
    return term


class _Parser:
    def __init__(self, text: str, place: str) -> None:
        self.text, self.place, self.depth = text, place, 0
        tokens = [_Token(match.lastgroup, match[0], match.start()) for match in _TOKEN.finditer(text)]
        self.pending = [_Token(None, "", len(text)), *reversed(tokens)]

    @property
    def next(self) -> _Token:
        return self.pending[-1]

    def fail(self, token: _Token, cause: str, hint: str) -> NoReturn:
        start = max(0, token.start - 40)
        excerpt = "..." * bool(start) + self.text[start : token.start + 30]
        raise InputError(f"{self.place}: {cause} at character {token.start + 1} of {shown(excerpt)}. {hint}")

    def unexpected(self, hint: str) -> NoReturn:
        token = self.next
        self.fail(token, f"unexpected {shown(token.text) if token.text else 'end'}", _HINTS.get(token.text, hint))

    def take(self, text: str) -> bool:
        found = self.next.text == text
        if found:
            self.pending.pop()
        return found

    def expect(self, text: str) -> None:
        if self.take(text):
            return
        if self.next.kind or self.next.text == "(":
            self.unexpected("An operator is missing: write products with *, as in 2*x, and numbers without units.")
        self.unexpected("Formulas have no such sign." if self.next.text else "A closing bracket is missing.")

    def expression(self, weakest: int) -> Term:
        self.depth += 1
        if self.depth > MAX_NESTING:
            self.fail(self.next, f"nesting deeper than {MAX_NESTING} levels", "Name the inner parts in define.")
        left = self.operand()
        while (precedence := _PRECEDENCE.get(self.next.text, 0)) >= weakest:
            if precedence == _COMPARISON:
                left = self.comparisons(left)
            elif precedence == _POWER:
                self.pending.pop()
                left = left ** self.expression(_SIGN)
            else:
                left = apply(self.pending.pop().text, left, self.expression(precedence + 1))
        self.depth -= 1
        return left

    def comparisons(self, left: Term) -> Term:
        """Read a chain such as 0 < x < 1, which holds where each link does."""
        links = []
        while self.next.text in COMPARISONS:
            op, right = self.pending.pop().text, self.expression(_SUM)
            links.append(apply(op, left, right))
            left = right
        return reduce(lambda a, b: apply("and", a, b), links)

    def operand(self) -> Term:
        if self.take("-"):
            return -self.expression(_SIGN)
        if self.take("+"):
            return self.expression(_SIGN)
        if self.take("not"):
            return apply("not", self.expression(_NOT))
        if self.take("("):
            inner = self.expression(_OR)
            self.expect(")")
            return inner
        if not self.next.kind or self.next.text in CONNECTIVES:
            self.unexpected("A number, a name or a bracket belongs here.")
        token = self.pending.pop()
        if token.kind == "number":
            return number(float(token.text))
        if self.take("("):
            return self.function(token)
        return number(math.pi) if token.text == "pi" else variable(token.text)

    def function(self, token: _Token) -> Term:
        name = token.text
        if name not in FUNCTIONS:
            hint = f" Write {_OTHER_SPELLINGS[name]}." if name in _OTHER_SPELLINGS else suggestion(name, FUNCTIONS)
            hint = f"{hint} A product needs its *. The functions are {listed(FUNCTIONS)}."
            self.fail(token, f"unknown function {shown(name)}", hint.lstrip())
        args = [self.expression(_OR)]
        while self.take(","):
            args.append(self.expression(_OR))
        self.expect(")")
        if name in _VARIADIC and len(args) > 1:
            return reduce(lambda a, b: apply(name, a, b), args)
        if name in _VARIADIC or len(args) != _ARGUMENTS.get(name, 1):
            wanted = "2 or more" if name in _VARIADIC else _ARGUMENTS.get(name, 1)
            self.fail(token, f"{name} has {len(args)} argument(s)", f"It takes {wanted}; decimals need a point.")
        return apply(name, *args)
