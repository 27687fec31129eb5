"""The expression language of model files: a small part of Python, read without `eval`."""

import ast
import cmath
import operator
import re
import warnings
from collections import ChainMap
from collections.abc import Callable, Iterable, Iterator, Mapping
from numbers import Number, Real
from typing import Any

import numpy as np

from ... import limits
from ...errors import InputError, LimitError, QmrError, suggestion
from ..drives.coefficient import Coefficient, chosen
from ..interop.foreign import is_function
from ..operators.local import describe
from ..operators.symbolic import Operator
from . import driven
from .arithmetic import combine, sequence
from .hints import DECIMAL_COMMA, syntax_advice
from .work import WorkMeter

_ARITHMETIC: dict[type, str] = {
    ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/",
    ast.Pow: "**", ast.MatMult: "@", ast.Mod: "%", ast.FloorDiv: "//",
}  # fmt: skip
_COMPARISONS: dict[type, tuple[str, Callable[[Any, Any], Any]]] = {
    ast.Eq: ("==", operator.eq), ast.NotEq: ("!=", operator.ne), ast.Lt: ("<", operator.lt),
    ast.LtE: ("<=", operator.le), ast.Gt: (">", operator.gt), ast.GtE: (">=", operator.ge),
}  # fmt: skip

_QUOTED_OR_BLANK = r"""("[^"\n]*"|'[^'\n]*')|(?:\s|#.*)++"""
"""Comments are removed with the blanks: once lines are joined, one would hide all that follows."""

Scope = Mapping[str, Any]


def evaluate(text: str, names: Scope, meter: WorkMeter) -> Any:
    """The value of an expression, in which `names` are the only things that exist."""
    source = re.sub(_QUOTED_OR_BLANK, lambda found: found[1] or " ", text).strip()
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
    except (RecursionError, MemoryError):
        raise LimitError(_TOO_DEEP) from None
    except (SyntaxError, ValueError) as error:
        if "too many nested" in str(error):
            raise LimitError(_TOO_DEEP) from None
        if "integer string conversion" in str(error):
            limits.INTEGER_BITS.check(3.32 * max(map(len, re.findall(r"[\d_]+", source))))
        raise InputError(syntax_advice(source, error)) from None
    if isinstance(tree, ast.Tuple) and _split_numbers(tree.elts) and not _bracketed(tree):
        raise InputError(f"in `{_shortened(source)}`: if {DECIMAL_COMMA}")
    return _Reader(meter).value(tree, names)


_TOO_DEEP = (
    f"too many {limits.NESTING.what}, and the limit is {limits.NESTING.most}. "
    "Write a very long sum with sum([…])."
)


class _Reader:
    def __init__(self, meter: WorkMeter) -> None:
        self.meter = meter
        self.depth = 0
        self.placed = False

    def value(self, node: ast.expr, names: Scope) -> Any:
        self.meter.spend(1)
        self.depth += 1
        try:
            limits.NESTING.check(self.depth)
            return self._dispatch(node, names)
        except QmrError as error:
            raise self._placed(error, node) from None
        except (ArithmeticError, TypeError, ValueError, IndexError) as error:
            cause = "the number is too large" if isinstance(error, OverflowError) else error
            raise self._placed(InputError(f"{cause}."), node) from None
        finally:
            self.depth -= 1

    def _placed(self, error: QmrError, node: ast.expr) -> QmrError:
        """Quote the innermost expression at fault."""
        if self.placed or isinstance(node, ast.Name):
            self.placed = True
            return error
        self.placed = True
        try:
            return type(error)(f"in `{_shortened(ast.unparse(node))}`: {error}")
        except (RecursionError, ValueError):
            return error

    def _dispatch(self, node: ast.expr, names: Scope) -> Any:
        match node:
            case ast.Name(id=name):
                if name not in names:
                    advice = "Write i as 1j." if name in "ij" else suggestion(name, names)
                    raise InputError(f"unknown name '{name}'. {advice}")
                return names[name]
            case ast.Constant(value=int() | float() | complex() | str() as constant):
                if isinstance(constant, int):
                    limits.INTEGER_BITS.check(constant.bit_length())
                elif not isinstance(constant, str) and not cmath.isfinite(constant):
                    raise OverflowError
                return constant
            case ast.BinOp():
                return self._arithmetic(node, names)
            case ast.Call(func=ast.Name() as function, args=arguments, keywords=[]):
                called = self.value(function, names)
                if not is_function(called):
                    raise InputError(f"'{function.id}' is not a function. To multiply, write *.")
                return self._call(called, self._items(arguments, names), node)
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
                value = self.value(operand, names)
                return combine("-" if isinstance(sign, ast.USub) else "+", None, value, self.meter)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                holds = self._truth(operand, names)
                return driven.negation(holds) if isinstance(holds, Coefficient) else not holds
            case ast.BoolOp(op=joint, values=tests):
                results = (self._truth(test, names) for test in tests)
                return _joined(results, decisive=isinstance(joint, ast.Or))
            case ast.Compare():
                return _joined(self._comparisons(node, names), decisive=False)
            case ast.IfExp(test=test, body=yes, orelse=no):
                if isinstance(holds := self._truth(test, names), Coefficient):
                    return driven.choice(holds, self.value(yes, names), self.value(no, names))
                return self.value(yes if holds else no, names)
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return self._items(items, names)
            case ast.ListComp() | ast.GeneratorExp():
                return [self.value(node.elt, s) for s in self._scopes(node.generators, names)]
            case ast.Subscript(value=listed, slice=index):
                return self._index(sequence(self.value(listed, names)), index, names)
        raise InputError("model files do not have this part of Python.")

    def _arithmetic(self, node: ast.BinOp, names: Scope) -> Any:
        # A long sum leans to the left; walking down it keeps it from counting as nesting.
        chain = []
        first: ast.expr = node
        while isinstance(first, ast.BinOp):
            if type(first.op) not in _ARITHMETIC:
                power = isinstance(first.op, ast.BitXor)
                raise InputError("write a power with **, not ^." if power else "unknown operation.")
            chain.append(first)
            first = first.left
        value = self.value(first, names)
        for link in reversed(chain):
            right = self.value(link.right, names)
            value = combine(_ARITHMETIC[type(link.op)], value, right, self.meter)
        return value

    def _call(self, function: Callable[..., Any], arguments: list[Any], node: ast.Call) -> Any:
        try:
            return function(*arguments)
        except TypeError as error:
            if "argument" not in str(error):
                raise
            comma = f" If {DECIMAL_COMMA}" if _split_numbers(node.args) else ""
            raise InputError(f"wrong number or kind of arguments.{comma}") from None

    def _items(self, nodes: list[ast.expr], names: Scope) -> list[Any]:
        items: list[Any] = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                spread = sequence(self.value(node.value, names))
                self.meter.spend(len(spread))
                items.extend(spread)
            else:
                items.append(self.value(node, names))
        if any(
            isinstance(x, Operator) for k in _split_numbers(nodes) for x in items[k - 1 : k + 1]
        ):
            raise InputError(f"if {DECIMAL_COMMA}")
        return items

    def _truth(self, node: ast.expr, names: Scope) -> bool | Coefficient:
        value = self.value(node, names)
        if isinstance(value, Coefficient) and value.is_real:
            return value
        if not isinstance(value, Real):
            raise InputError(f"expected a condition, but got {describe(value)}.")
        return bool(value)

    def _comparisons(self, node: ast.Compare, names: Scope) -> Iterator[Any]:
        left = self.value(node.left, names)
        for test, operand in zip(node.ops, node.comparators, strict=True):
            right = self.value(operand, names)
            are_numbers = all(isinstance(x, Number | Coefficient) for x in (left, right))
            if isinstance(test, ast.In | ast.NotIn) and isinstance(left, Number):
                self.meter.spend(len(sequence(right)))
                yield (left in sequence(right)) == isinstance(test, ast.In)
            elif type(test) not in _COMPARISONS or not are_numbers:
                raise InputError("only numbers can be compared.")
            elif isinstance(left, Coefficient) or isinstance(right, Coefficient):
                yield driven.comparison(_COMPARISONS[type(test)][0], left, right)
            else:
                yield _COMPARISONS[type(test)][1](left, right)
            left = right

    def _index(self, items: Any, index: ast.expr, names: Scope) -> Any:
        if isinstance(index, ast.Slice):
            ends = (index.lower, index.upper, index.step)
            part = items[slice(*(end and self.value(end, names) for end in ends))]
            self.meter.spend(len(part))
            return part
        place = self.value(index, names)
        if not isinstance(place, int) or not -len(items) <= place < len(items):
            raise InputError(f"the list has {len(items)} entries, so no entry {describe(place)}.")
        return items[place].item() if isinstance(items, np.ndarray) else items[place]

    def _scopes(self, loops: list[ast.comprehension], names: Scope) -> Iterator[Scope]:
        limits.NESTING.check(len(loops))
        loop, *inner = loops
        items = sequence(self.value(loop.iter, names))
        self.meter.spend(len(items))
        for item in self.meter.paced(items.tolist() if isinstance(items, np.ndarray) else items):
            scope = ChainMap(dict(_assigned(loop.target, item)), names)  # type: ignore[arg-type]
            holds = _joined((self._truth(test, scope) for test in loop.ifs), decisive=False)
            if isinstance(holds, Coefficient):
                raise InputError("a list cannot change with t. Write (A if … else 0) as its entry.")
            if holds:
                yield from self._scopes(inner, scope) if inner else [scope]


def _joined(conditions: Iterable[Any], *, decisive: bool) -> Any:
    """`or` if True is decisive, and `and` if False is. It stops at a constant that decides."""
    varying = []
    for condition in conditions:
        if isinstance(condition, Coefficient):
            varying.append(condition)
        elif bool(condition) == decisive:
            return decisive
    result: Any = not decisive
    for condition in reversed(varying):
        result = chosen(condition, *((1, 1 * result) if decisive else (1 * result, 0)))
    return result


def _assigned(target: ast.expr, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(target, ast.Name):
        yield target.id, value
    elif isinstance(target, ast.Tuple | ast.List) and len(target.elts) == len(sequence(value)):
        for inner, item in zip(target.elts, value, strict=True):
            yield from _assigned(inner, item)
    else:
        raise InputError("the loop's names do not match the entries of its list.")


def _split_numbers(nodes: list[ast.expr]) -> list[int]:
    """Entries that begin with a number, straight after a number and a comma, as in `0,5*X(0)`."""
    found = []
    for k in range(1, len(nodes)):
        before: ast.expr = nodes[k - 1]
        after: ast.expr = nodes[k]
        while isinstance(before, ast.BinOp | ast.UnaryOp):
            before = before.right if isinstance(before, ast.BinOp) else before.operand
        while isinstance(after, ast.BinOp):
            after = after.left
        if (
            isinstance(before, ast.Constant)
            and isinstance(after, ast.Constant)
            and isinstance(before.value, int)
            and before.end_col_offset == after.col_offset - 1
        ):
            found.append(k)
    return found


def _bracketed(pair: ast.Tuple) -> bool:
    first, last = pair.elts[0], pair.elts[-1]
    return first.col_offset != pair.col_offset and last.end_col_offset != pair.end_col_offset


def _shortened(text: str) -> str:
    return text if len(text) <= 70 else f"{text[:67]}…"
