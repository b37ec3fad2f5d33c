"""SPICE numbers and parameter expressions. Expressions are parsed and walked, never run."""

import ast
import math
import operator
import re
from collections.abc import Callable

from designs.errors import InputError
from designs.files.quantities import scaled

_EXPONENTS = {"t": 12, "g": 9, "meg": 6, "k": 3, "r": 0, "": 0, "m": -3, "u": -6, "n": -9, "p": -12, "f": -15}
_EXPONENTS |= {"µ": -6, "μ": -6}
_DIGITS = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]{1,3})?"
_NUMBER = re.compile(rf"([+-]?{_DIGITS})(meg|mil|[tgkrmuµμnpf]?)([0-9]*)([a-zω]*)")
_WORD = re.compile(rf"(?P<number>{_DIGITS}\w*)|(?P<name>[^\W\d]\w*)")
_MAX_LENGTH = 2000
_BINARY: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: math.pow,
}
_FUNCTIONS: dict[str, Callable[..., float]] = {
    **{name: getattr(math, name) for name in ("sqrt", "exp", "log10", "sin", "cos", "tan", "atan", "pow")},
    **{name: getattr(math, name) for name in ("asin", "acos", "sinh", "cosh", "tanh", "floor", "ceil")},
    "ln": math.log,
    "log": math.log,  # natural, as in ngspice and LTspice
    "abs": abs,
    "min": min,
    "max": max,
}


def parse_number(text: str) -> float | None:
    """Read a SPICE number (M is milli, Meg is mega, 4k7 is 4700), or None if it is not one."""
    match = _NUMBER.fullmatch(text.lower())
    if match is None:
        return None
    digits, prefix, fraction, _unit = match.groups()
    if fraction:
        if not prefix or not digits.lstrip("+-").isdigit():
            return None
        digits = f"{digits}.{fraction}"
    value = float(digits) * 25.4e-6 if prefix == "mil" else scaled(digits, _EXPONENTS[prefix])
    return value if math.isfinite(value) else None


def evaluate(text: str, lookup: Callable[[str], float]) -> float:
    """The value of a number, a parameter's name, or an expression in braces or quotes."""
    number = parse_number(text)
    if number is not None:
        return number
    if len(text) > _MAX_LENGTH:
        raise InputError(f"an expression may have at most {_MAX_LENGTH} characters")
    source = text.strip("'\"").lower().replace("{", "(").replace("}", ")").replace("^", "**")
    try:
        if not re.fullmatch(r"[\w\s.,+\-*/()]+", source):
            raise SyntaxError
        value = _walk(ast.parse(_WORD.sub(_as_python, source).strip(), mode="eval").body, lookup)
    except InputError:
        raise
    except (SyntaxError, RecursionError, MemoryError, TypeError):
        raise InputError(f"cannot read the value {text!r}") from None
    except (ArithmeticError, ValueError) as error:
        raise InputError(f"cannot compute {text!r}: {error}") from None
    if not math.isfinite(value):
        raise InputError(f"{text!r} is not finite")
    return value


def _as_python(match: re.Match[str]) -> str:
    if match["name"]:
        return f" _{match['name']} "  # a parameter may be called "in" or "lambda"
    number = parse_number(match["number"])
    if number is None:
        raise SyntaxError
    return f" {number!r} "


def _walk(node: ast.expr, lookup: Callable[[str], float]) -> float:
    match node:
        case ast.Constant(value=float(number)):
            return number
        case ast.Name(id=name):
            return lookup(name[1:])
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _walk(operand, lookup) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _BINARY:
            return _BINARY[type(op)](_walk(left, lookup), _walk(right, lookup))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name[1:] not in _FUNCTIONS:
                raise InputError(f"unknown function {name[1:]}()")
            return float(_FUNCTIONS[name[1:]](*(_walk(argument, lookup) for argument in arguments)))
    raise SyntaxError
