"""Wilkinson formulas in, a list of design columns out."""

import ast
import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from daskextremes.errors import InputError, listed
from daskextremes.model import expressions
from daskextremes.model.columns import BLOCK, SHARED, SITE, Column, Factor, Model, Smooth, labels
from daskextremes.model.dependence_choice import DependenceChoice
from daskextremes.model.longitudes import learn_seam, without_jump
from daskextremes.model.options import PARTS, Options

MAX_COLUMNS = 200
_MAX_LENGTH = 2000
_LOCAL = {"`site`": SITE, "`block`": BLOCK}
Term = tuple[str, ...]


def build_model(
    options: Options, covariates: Mapping[str, Any], per_year: int, geographic: bool, sign: float
) -> Model:
    """The model's columns. Covariates broadcast to (time, site); those on both are None here."""
    columns: list[Column] = []
    smooths: list[Smooth] = []
    learned: dict[str, Any] = learn_seam(np.ravel(covariates["lon"])) if geographic else {}
    for part, name in enumerate(PARTS):
        formula = getattr(options, name)
        try:
            columns += _Expansion(part, covariates, per_year, smooths, learned).columns(formula)
        except InputError as error:
            raise InputError(f"In the {name} formula {formula[:80]!r}: {error}.") from None
    columns.sort(key=lambda column: column.level)
    return Model(
        tuple(columns),
        tuple(smooths),
        learned,
        per_year,
        geographic,
        sign,
        DependenceChoice(options.first_family),
    )


def with_further_columns(model: Model, options: Options, covariates: Mapping[str, Any]) -> Model:
    """The model with the columns of `attributes`, `scaling` and `separation`: no intercepts."""
    found: dict[str, Any] = {}
    for name, axis, kind in [
        ("attributes", 0, "site"),
        ("scaling", 1, "time"),
        ("separation", 0, "site"),
    ]:
        if (formula := getattr(options, name)) is None:
            continue
        try:
            if any("smooth(" in text for term in _terms(formula) for text in term):
                raise InputError("smooth() is for location and scale")
            expansion = _Expansion(len(PARTS), covariates, model.per_year, [], model.learned)
            columns = expansion.columns(formula)
            if any(c.level == BLOCK or (c.level == SITE and kind == "site") for c in columns):
                raise InputError(f"it takes covariates on {kind}, and no `site` or `block` terms")
            found[name] = tuple(column for column in columns if column.factors)
            for used in sorted({v for c in found[name] for f in c.factors for v in f.variables}):
                if covariates[used] is None or covariates[used].shape[axis] > 1:
                    raise InputError(f"{used!r} must be a covariate on {kind} alone")
        except InputError as error:
            raise InputError(f"In the {name} formula {formula[:80]!r}: {error}.") from None
    return replace(model, **found)


@lru_cache(maxsize=256)
def _terms(formula: str) -> tuple[Term, ...]:
    """Each term's factors as text, with plain names in backticks. The intercept has none."""
    if formula.strip() in ("1", "site"):  # the defaults, without half a second of imports
        return ((),) if formula.strip() == "1" else ((), ("`site`",))
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError

    powers = [int(power) for power in re.findall(r"(?:\*\*|\^)\s*(\d+)", formula[:_MAX_LENGTH])]
    if len(formula) > _MAX_LENGTH or max(powers, default=0) > 6 or formula.count("*") > 14:
        raise InputError("it is too large; write its columns out as covariates")
    if not formula.strip():
        raise InputError("it is empty; write '1' for a constant")
    try:
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError, ValueError, RecursionError) as error:
        reason = str(error).strip().splitlines()[0].split(". ")[0].rstrip(".")
        raise InputError(f"it cannot be read ({reason})") from None
    if not isinstance(parsed, SimpleFormula):
        raise InputError("write only the right-hand side, without ~ or |")
    return tuple(
        tuple(
            f"`{factor.expr}`" if factor.eval_method.value == "lookup" else factor.expr
            for factor in term.factors
            if factor.expr != "1"
        )
        for term in parsed
    )


class _Expansion:
    """The columns of one formula."""

    def __init__(
        self,
        part: int,
        covariates: Mapping[str, Any],
        per_year: int,
        smooths: list[Smooth],
        learned: dict[str, Any],
    ) -> None:
        self.part, self.per_year = part, per_year
        self.covariates = without_jump(covariates, learned)
        self.smooths, self.learned = smooths, learned

    def columns(self, formula: str) -> list[Column]:
        split = [self._split(term) for term in _terms(formula)]
        columns: list[Column] = []
        for level, smooth, term in split:
            # What other terms span, besides their special part: those at this level or a more
            # local one. Only a site's own terms, or the same smooth, span a smooth.
            spanned = {
                frozenset(other)
                for at, its_smooth, other in split
                if (at >= level if smooth is None else at == SITE or its_smooth == smooth)
            }
            if smooth is None and any(at > level and set(o) == set(term) for at, _, o in split):
                continue
            choices = [self._choices(text, frozenset(term) - {text} in spanned) for text in term]
            if len(columns) + math.prod(map(len, choices)) > MAX_COLUMNS:
                raise InputError(f"it has over {MAX_COLUMNS} columns; use `site` or `block` terms")
            for chosen in itertools.product(*choices):
                name = ":".join(label for label, _ in chosen) or "Intercept"
                factors = tuple(factor for _, factor in chosen)
                centred = level == SHARED and bool(term) and frozenset() in spanned
                centre = self._typical(factors) if centred else 0.0
                columns.append(Column(self.part, name, level, factors, smooth, centre))
        return columns

    def _split(self, term: Term) -> tuple[int, int | None, Term]:
        """A term's level, its smooth's number, and its other factors."""
        level, smooth, plain = SHARED, None, []
        for text in term:
            node = expressions.parse(text)
            if text in _LOCAL:
                level = max(level, _LOCAL[text])
            elif expressions.called(node) == "smooth":
                if smooth is not None or "`site`" in term:
                    raise InputError("smooth() cannot be crossed with itself or with site")
                level, smooth = max(level, BLOCK), self._smooth(node)
            else:
                plain.append(text)
        return level, smooth, tuple(plain)

    def _smooth(self, call: Any) -> int:
        if PARTS[self.part] == "shape":
            raise InputError("smooth() is for location and scale; the shape can vary by block")
        given = dict(zip(("knots", "bandwidth"), call.args, strict=False))
        given |= {keyword.arg: keyword.value for keyword in call.keywords}
        knots, bandwidth = (_number(given.pop(name, None)) for name in ("knots", "bandwidth"))
        good_knots = knots is None or (isinstance(knots, int) and 0 <= knots <= MAX_COLUMNS)
        good_bandwidth = bandwidth is None or 0 < bandwidth < math.inf
        if given or len(call.args) > 2 or not (good_knots and good_bandwidth):
            raise InputError(
                f"smooth() takes knots (0 to {MAX_COLUMNS} in each block) and a positive bandwidth"
            )
        smooth = Smooth(knots, bandwidth)
        if smooth not in self.smooths:
            self.smooths.append(smooth)
        return self.smooths.index(smooth)

    def _choices(self, text: str, contrast: bool) -> list[tuple[str, Factor]]:
        """A factor's columns, each with its name."""
        node: Any = expressions.parse(text)
        name, function = text.replace("`", ""), expressions.called(node)
        if function == "season":
            return self._harmonics(node, name)
        if function == "C" and len(node.args) == 1 and isinstance(node.args[0], ast.Name):
            node, text = node.args[0], f"`{node.args[0].id}`"
        elif function == "C":
            raise InputError("C() takes the name of one covariate")
        used = expressions.variables(node)
        for variable in sorted(used - set(self.covariates)):
            known = listed(sorted(self.covariates), 20)
            raise InputError(f"{variable!r} is not a covariate; these data have {known}")
        on_both = any(self.covariates[variable] is None for variable in used)
        kinds = {v: np.asarray(self.covariates[v]).dtype.kind for v in used}
        texts = sorted(v for v in used if self.covariates[v] is not None and kinds[v] not in "biuf")
        learns = any(map(expressions.learns, ast.walk(node)))
        if (function == "C" and on_both) or (learns and (on_both or self._spans_both(used))):
            raise InputError(f"{name} cannot be learned from values on both site and time")
        if function == "C" or (texts and isinstance(node, ast.Name)):
            found = labels(self.covariates[node.id])
            levels = sorted(set(found.flat) - {""}, key=_natural)
            self.learned[text] = levels
            mark = "T." if contrast else ""
            return [(f"{name}[{mark}{level}]", Factor(text, level)) for level in levels[contrast:]]
        if texts:
            raise InputError(f"{texts[0]!r} is not a number, so {name} has no value")
        if learns:
            with np.errstate(all="ignore"):
                expressions.evaluate(node, self.covariates, self.learned)
        return [(name, Factor(text))]

    def _harmonics(self, call: Any, name: str) -> list[tuple[str, Factor]]:
        if self.per_year == 1:
            raise InputError("season() needs monthly or seasonal maxima with dates")
        arguments = [*call.args, *(keyword.value for keyword in call.keywords)]
        count, most = _number(arguments[0]) if len(arguments) == 1 else 0, self.per_year // 2 - 1
        if not isinstance(count, int) or not 1 <= count <= most:
            raise InputError(f"season() takes a number of harmonics from 1 to {most}")
        middle = 6 / self.per_year - 1  # `month` starts its period
        return [
            (f"{name}[{wave}{k}]", Factor(f"{wave}({k * math.pi / 6!r} * (month + {middle}))"))
            for k in range(1, count + 1)
            for wave in ("sin", "cos")
        ]

    def _spans_both(self, used: set[str]) -> bool:
        return min(np.broadcast_shapes((1, 1), *(self.covariates[v].shape for v in used))) > 1

    def _typical(self, factors: tuple[Factor, ...]) -> float:
        """A middling value of a column. Taking it off keeps far-off origins from costing digits."""
        used = set().union(*(factor.variables for factor in factors))
        if any(self.covariates[variable] is None for variable in used):
            return 0.0
        sample = {}
        for variable in used:
            times, sites = self.covariates[variable].shape
            sample[variable] = self.covariates[variable][:: times // 50 + 1, :: sites // 500 + 1]
        with np.errstate(all="ignore"):
            values = np.ravel(math.prod(factor.value(sample, self.learned) for factor in factors))
        values = values[np.isfinite(values)]
        return float(values.mean()) if len(values) else 0.0


def _number(node: Any) -> Any:
    """A literal number; None for no node, and -1 for anything else."""
    if node is None or (isinstance(node, ast.Constant) and node.value is None):
        return None
    return node.value if isinstance(node, ast.Constant) and type(node.value) in (int, float) else -1


def _natural(label: str) -> tuple[float, str]:
    return (float(label) if re.fullmatch(r"-?\d+(\.\d+)?", label) else math.inf), label
