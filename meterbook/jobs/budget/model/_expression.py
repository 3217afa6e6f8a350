"""A model as an engineer types it. Python's parser makes the tree; nothing runs as Python."""

import ast
import keyword
import operator
import re
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from typing import Any, cast

import numpy as np

from helpers.errors import InputError, suggest

LONGEST, DEEPEST, HIGHEST_POWER = 5000, 100, 50  # characters; operations within each other
TRIGONOMETRY = {"sin": np.sin, "cos": np.cos, "tan": np.tan}
INVERSES = {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    **TRIGONOMETRY,
    **INVERSES,
    **{f"arc{name[1:]}": function for name, function in INVERSES.items()},
    **{name: getattr(np, name) for name in ("sqrt", "exp", "log10", "abs", "sinh", "cosh", "tanh")},
    "ln": np.log,
}
_OF_SEVERAL = {"min": np.minimum, "max": np.maximum}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_TYPED = {"^": "**", "²": "**2", "³": "**3", "×": "*", "·": "*", "÷": "/", "−": "-", "π": "pi"}
_FORM = "Write name = arithmetic, with * for every product and a point in every number"


def text_of(node: ast.AST) -> str:
    """Return a piece of a model as it would be typed."""
    return ast.unparse(node).replace(" ** ", "^")


def operands_of(node: ast.expr) -> list[ast.expr]:
    """Return the arguments of a function, or the operands of an operator."""
    parts = node.args if isinstance(node, ast.Call) else ast.iter_child_nodes(node)
    return [part for part in parts if isinstance(part, ast.expr)]


def _refusal(node: Any, text: str) -> InputError:
    return InputError(f"model, line {node.lineno}, at {text_of(node)[:60]!r}: {text}")


def _parse(text: str) -> list[ast.stmt]:
    if len(text) > LONGEST:
        raise InputError(f"model: it has over {LONGEST:,} characters. Split it into budgets.")
    typed = [line.strip() for line in text.strip().splitlines()]
    source = "\n".join(typed).translate(str.maketrans(_TYPED))
    # A name such as lambda is no keyword with a full-width letter, which the parser folds back.
    reserved = rf"\b(?=({'|'.join(keyword.kwlist)})\b)."
    source = re.sub(reserved, lambda first: chr(ord(first[0]) + 0xFEE0), source)
    try:
        return ast.parse(source).body
    except (SyntaxError, ValueError, RecursionError, MemoryError) as error:
        line = min(getattr(error, "lineno", None) or 1, len(typed))
        cause = str(getattr(error, "msg", "too deeply nested")).partition(". ")[0]
        raise InputError(
            f"model, line {line}: {typed[line - 1][:80]!r} cannot be read ({cause}). {_FORM}."
        ) from None


class Expression:
    """Lines of the form ``name = arithmetic``. The last is the result.

    >>> float(Expression("A = pi * D^2 / 4", ["D"])({"D": np.float64(2)}))
    3.141592653589793
    """

    def __init__(self, text: str, inputs: Collection[str]) -> None:
        self.lines: dict[str, ast.expr] = {}
        self._known = {*inputs, "pi"}
        self._used: set[str] = set()
        for x in _parse(text):
            name = getattr(x.targets[0], "id", "") if isinstance(x, ast.Assign) else "result"
            if not name or not isinstance(x, ast.Assign | ast.Expr):
                raise InputError(f"model, line {x.lineno}: {_FORM}.")
            self._check(x.value, 0)
            if name in self._known:
                raise _refusal(x, f"{name!r} has a value already. Give this one another name.")
            self.lines[name] = x.value
            self._known.add(name)
        if not self.lines:
            raise InputError(f"model: it is empty. {_FORM}.")
        if unused := [name for name in [*inputs, *self.lines][:-1] if name not in self._used]:
            raise InputError(
                f"model: {unused[0]!r} is not used, so its uncertainty would be lost. Use it, or "
                "remove it."
            )

    def _check(self, node: ast.expr, depth: int) -> None:
        if depth > DEEPEST:
            raise InputError(
                f"model, line {node.lineno}: it is nested over {DEEPEST} deep. Split it."
            )
        match node:
            case ast.Constant(value=float() | int() as number) if abs(number) < 1e300:
                pass
            case ast.Name(id=name):
                if name not in self._known:
                    hint = suggest(name, sorted(self._known))
                    raise _refusal(node, f"this is neither an input nor an earlier line. {hint}")
                self._used.add(name)
            case ast.BinOp(op=op) | ast.UnaryOp(op=op) if type(op) in _OPERATORS:
                pass
            case ast.Call(func=ast.Name(id=name), args=parts, keywords=[]):
                if name not in _FUNCTIONS | _OF_SEVERAL:
                    known = ["ln", "log10"] if name == "log" else [*_FUNCTIONS, *_OF_SEVERAL]
                    raise _refusal(
                        node, f"the function must be one of {', '.join(known)}. {_FORM}."
                    )
                if not parts or (len(parts) > 1) != (name in _OF_SEVERAL):
                    raise _refusal(node, f"{name} has the wrong number of arguments. {_FORM}.")
            case _:
                raise InputError(f"model, line {node.lineno}: this is not arithmetic. {_FORM}.")
        for part in operands_of(node):
            self._check(part, depth + 1)

    def __call__(self, inputs: Mapping[str, Any], swap: Mapping[Any, Any] | None = None) -> Any:
        """Evaluate on NumPy's numbers or pint's. ``swap`` replaces some pieces of the model."""
        return self._evaluate(inputs, swap or {}, lambda piece, value: None)

    def pieces(self, inputs: Mapping[str, Any]) -> dict[ast.expr, Any]:
        """Return the value of every piece of the model."""
        values: dict[ast.expr, Any] = {}
        self._evaluate(inputs, {}, values.__setitem__)
        return values

    def _evaluate(
        self, inputs: Mapping[str, Any], swap: Mapping[Any, Any], seen: Callable[[Any, Any], None]
    ) -> Any:
        names = {"pi": np.float64(np.pi), **inputs}

        def value(piece: ast.expr) -> Any:
            node: Any = swap.get(piece, piece)
            if isinstance(node, ast.Name):
                found = names[node.id]
            elif isinstance(node, ast.Constant):
                found = np.float64(cast(float, node.value))
            else:
                found = _apply(node, [value(part) for part in operands_of(node)], limited=not swap)
            seen(piece, found)
            return found

        with np.errstate(all="ignore"):
            for name, line in self.lines.items():
                names[name] = result = value(line)
        return result


def _apply(node: Any, args: list[Any], *, limited: bool) -> Any:
    try:
        if isinstance(node, ast.Call):
            name = text_of(node.func)
            return reduce(_OF_SEVERAL[name], args) if args[1:] else _FUNCTIONS[name](*args)
        if not (limited and isinstance(node.op, ast.Pow) and np.any(abs(args[1]) > HIGHEST_POWER)):
            return _OPERATORS[type(node.op)](*args)
    except (TypeError, ValueError):  # pint's, for dimensions that do not fit
        units = [f"{x.units:~P}" if hasattr(x, "units") else "a pure number" for x in args]
        raise _refusal(
            node,
            f"this cannot be done with {' and '.join(units)}. Make a number that has a unit an "
            "input; or, for an empirical formula, leave out the units of all inputs.",
        ) from None
    raise _refusal(node, f"the power is beyond ±{HIGHEST_POWER}. Write it with exp and ln.")
