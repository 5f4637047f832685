"""The arithmetic inside a formula, interpreted from a short list of allowed forms.

Nothing here calls eval, so a formula from a stored fit cannot run code.
"""

import ast
import re
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from daskextremes.errors import InputError

FUNCTIONS: dict[str, Any] = {
    name: getattr(np, name)
    for name in [
        "abs",
        "cos",
        "exp",
        "log",
        "log10",
        "log1p",
        "log2",
        "maximum",
        "minimum",
        "sin",
        "sqrt",
        "tanh",
    ]
} | {"I": np.positive}
# These learn a mean and a spread from the data, which the model keeps for later predictions.
LEARNING = ("center", "scale")
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
}


@lru_cache(maxsize=1024)
def parse(text: str) -> ast.expr:
    """The syntax tree of one factor. A name in backticks may hold any character."""
    quoted = re.findall(r"`([^`]*)`", text)
    numbers = iter(range(len(quoted)))
    try:
        plain = re.sub(r"`[^`]*`", lambda _: f"_quoted_{next(numbers)}", text)
        tree = ast.parse(plain.strip(), mode="eval").body
    except (SyntaxError, ValueError, RecursionError):
        raise InputError(f"cannot read {text!r}") from None
    names = {f"_quoted_{number}": name for number, name in enumerate(quoted)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return tree


def called(node: ast.expr) -> str | None:
    """The function that a node calls, if it does; `np.log` is `log`."""
    if not isinstance(node, ast.Call):
        return None
    name = ast.unparse(node.func)
    return name.removeprefix("np.") if name.removeprefix("np.") in FUNCTIONS else name


def learns(node: ast.AST) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func) in LEARNING


def operands(node: ast.expr) -> list[ast.expr]:
    """A node's children, or an InputError if it is no allowed form."""
    if isinstance(node, ast.Name):
        return []
    if isinstance(node, ast.Constant) and isinstance(node.value, int | float):
        return []
    if isinstance(node, ast.BinOp) and type(node.op) in _OPERATORS:
        return [node.left, node.right]
    if isinstance(node, ast.UnaryOp) and type(node.op) in _OPERATORS:
        return [node.operand]
    if isinstance(node, ast.Compare) and len(node.ops) == 1 and type(node.ops[0]) in _OPERATORS:
        return [node.left, node.comparators[0]]
    name = called(node)
    if isinstance(node, ast.Call) and (name in FUNCTIONS or name in LEARNING):
        wanted = FUNCTIONS[name].nin if name in FUNCTIONS else 1
        if node.keywords or len(node.args) != wanted:
            raise InputError(f"{name}() takes {wanted} argument{'s' * (wanted > 1)}")
        return node.args
    allowed = ", ".join([*FUNCTIONS, *LEARNING, "C", "season", "smooth"])
    raise InputError(
        f"{ast.unparse(node)!r} is not allowed; odd names go in backticks, "
        f"and the functions are {allowed}"
    )


def variables(node: ast.expr) -> set[str]:
    """The covariates that an expression reads."""
    if isinstance(node, ast.Name):
        return {node.id}
    return set().union(*(variables(child) for child in operands(node)))


def evaluate(node: ast.expr, covariates: Mapping[str, Any], learned: dict[str, Any]) -> Any:
    """An expression's value, broadcast as the covariates are."""
    if isinstance(node, ast.Name):
        return covariates[node.id]
    if isinstance(node, ast.Constant):
        return np.float64(str(node.value + 0))  # type: ignore[operator]
    values = [np.asarray(evaluate(child, covariates, learned), float) for child in operands(node)]
    name = called(node)
    if name in LEARNING:
        key = ast.unparse(node)
        if key not in learned:
            spread = float(np.nanstd(values[0], ddof=1)) if name == "scale" else 1.0
            learned[key] = [float(np.nanmean(values[0])), spread]
        return (values[0] - learned[key][0]) / learned[key][1]
    if name is not None:
        return FUNCTIONS[name](*values)
    if isinstance(node, ast.Compare):
        known = ~np.isnan(values[0] + values[1])
        return np.where(known, _OPERATORS[type(node.ops[0])](*values), np.nan)
    return _OPERATORS[type(node.op)](*values)  # type: ignore[attr-defined]
