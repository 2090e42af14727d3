"""A condition on a config's keys, such as `window.stride_ms <= window.length_ms / 2`.

Python's parser reads it, and the tree is walked here. Nothing of it is ever run as code.
"""

import ast
import math
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from emg.errors import InputError
from tuner.spaces.distribution import without_rounding_error

MAX_LENGTH = 300
_KEY = re.compile(r"(?<![\w.])[A-Za-z_]\w*([.:]\w+)*")  # also `steps.0.low_hz` and `models.mine:Net.width`
_ARITHMETIC: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
    ast.Not: operator.not_,
}
_COMPARISONS: dict[type, Callable[[float, float], bool]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_ALLOWED = "Use only keys, numbers, + - * / // % **, comparisons, brackets, `and`, `or` and `not`."


class Constraint:
    """A parsed condition. Making one refuses any text that is not a condition."""

    def __init__(self, text: str) -> None:
        self.text = " ".join(text.split())
        if len(self.text) > MAX_LENGTH:
            raise InputError(f"is longer than {MAX_LENGTH} characters, which is the limit. Split it.")
        if odd := re.search(r"[^ -~]|#", self.text):
            raise self._refusal(odd.start(), f"'{odd[0]}' is not allowed")
        # Each key becomes a Python name of the same length, so the parser's positions are those of the text.
        as_python = _KEY.sub(lambda key: re.sub("[.:]", "_", key[0]), self.text)
        try:
            self._tree = ast.parse(as_python, mode="eval").body
        except SyntaxError as error:
            raise self._refusal((error.offset or len(self.text)) - 1, "it cannot be read from here") from None
        self.keys = list(dict.fromkeys(self._checked_keys(self._tree)))
        is_negation = isinstance(self._tree, ast.UnaryOp) and isinstance(self._tree.op, ast.Not)
        if not (self.keys and (is_negation or isinstance(self._tree, ast.Compare | ast.BoolOp))):
            raise InputError(f'"{self.text}" is no condition on a key, as "lr * batch_size <= 1" is.')

    def holds(self, values: Mapping[str, Any]) -> bool:
        """Whether the `values` meet it. A comparison with a key that has no value breaks nothing; 1 / 0 does."""
        try:
            return self._value(self._tree, values) != 0
        except (ArithmeticError, ValueError):
            return False

    def _checked_keys(self, node: ast.expr) -> list[str]:
        match node:
            case ast.Name():
                return [self._source(node)]
            case ast.Constant(value) if type(value) in (int, float):
                return []
            case ast.UnaryOp(op, operand) if type(op) in _ARITHMETIC:
                parts = [operand]
            case ast.BinOp(left, op, right) if type(op) in _ARITHMETIC:
                parts = [left, right]
            case ast.Compare(left, ops, others) if all(type(op) in _COMPARISONS for op in ops):
                parts = [left, *others]
            case ast.BoolOp(_, parts):
                pass
            case _:
                raise self._refusal(node.col_offset, f"`{self._source(node)}` is not allowed")
        return [key for part in parts for key in self._checked_keys(part)]

    def _value(self, node: ast.expr, values: Mapping[str, Any]) -> float | None:
        """A number, 1 for true, 0 for false, or None if that depends on a key without a value."""
        match node:
            case ast.Name():
                value = values.get(self._source(node))
                return None if value is None else float(value)
            case ast.Constant(int(number) | float(number)):
                return float(number)
            case ast.BoolOp(op, parts):
                return self._logic(parts, values, decisive=isinstance(op, ast.Or))
            case ast.Compare(left, ops, others):
                sides = [self._value(side, values) for side in (left, *others)]
                known = [
                    _COMPARISONS[type(op)](without_rounding_error(first), without_rounding_error(second))
                    for op, first, second in zip(ops, sides, sides[1:], strict=False)
                    if first is not None and second is not None
                ]
                return None if all(known) and len(known) < len(ops) else float(all(known))
        assert isinstance(node, ast.UnaryOp | ast.BinOp)
        parts = [node.operand] if isinstance(node, ast.UnaryOp) else [node.left, node.right]
        operands = [self._value(part, values) for part in parts]
        return None if None in operands else float(_ARITHMETIC[type(node.op)](*operands))

    def _logic(self, parts: list[ast.expr], values: Mapping[str, Any], decisive: bool) -> float | None:
        """`or` is decided by its first true part, and `and` by its first false one."""
        result: float | None = float(not decisive)
        for part in parts:
            value = self._value(part, values)
            if value is None:
                result = None
            elif bool(value) == decisive:
                return float(decisive)
        return result

    def _source(self, node: ast.expr) -> str:
        return self.text[node.col_offset : node.end_col_offset]

    def _refusal(self, position: int, cause: str) -> InputError:
        return InputError(f'at character {position + 1} of "{self.text}", {cause}. {_ALLOWED}')
