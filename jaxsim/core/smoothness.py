"""Reads a jaxpr, to tell whether its outputs are continuous in some of its inputs.

Automatic differentiation gives a step the slope 0. So the mean of a path's derivative misses
whatever a random value does to the mean by crossing a threshold. A value is taken to jump if it
moves with the parameters, varies from draw to draw, and meets an operation that is not continuous.
The reading errs on the side of jumps: it follows whole arrays, and knows few identities.
"""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn, Literal

from jaxsim.core.jaxprs import opened, scan_counts

_SCOPE = "jaxsim_bookkeeping"
_ORDERS = ("lt", "le", "gt", "ge")
_COMPARISONS = (*_ORDERS, "eq", "ne")
_ARITHMETIC = ("add", "sub", "mul", "div", "neg")
_STEPS = ("floor", "ceil", "round", "sign", "rem", "atan2", "bitcast_convert_type")
_CALLS = ("jit", "remat2", "checkpoint", "closed_call", "custom_jvp_call", "custom_vjp_call")
_WORDS = {
    **dict.fromkeys(_COMPARISONS, "a comparison"),
    "convert_element_type": "a conversion to a whole number",
    "rem": "a remainder",
}


class Mark(NamedTuple):
    """What a value depends on.

    Attributes:
        moves: Whether it changes continuously with the parameters.
        varies: Whether it depends on random numbers, or on how far a loop has gone.
        jump: An operation through which it may jump as the parameters change, in words.
    """

    moves: bool = False
    varies: bool = False
    jump: str | None = None


def bookkeeping() -> Any:
    """A context for the tests by which a method cuts up a path or checks it.

    They change no mean. And where a continuous path meets another, or an atom, with a positive
    probability, its derivative almost surely meets the other's too.
    """
    return jax.named_scope(_SCOPE)


def marks_of(jaxpr: Any, inputs: Sequence[Mark]) -> list[Mark]:
    """The marks of a jaxpr's outputs. Its constants have none."""
    return _Reader().marks(jaxpr, inputs)


def first_jump(marks: Iterable[Mark]) -> str | None:
    """The operation through which one of some values may jump, if there is one."""
    return next((mark.jump for mark in marks if mark.jump), None)


def _joined(*marks: Mark) -> Mark:
    return Mark(any(m.moves for m in marks), any(m.varies for m in marks), first_jump(marks))


class _Value(NamedTuple):
    """A mark, and a number that is shared by values that are sure to be equal."""

    mark: Mark
    number: int


class _Reader:
    def __init__(self) -> None:
        self._numbers: dict[Hashable, int] = {}
        self._forms: list[Any] = []

    def marks(self, program: Any, inputs: Sequence[Mark]) -> list[Mark]:
        return [value.mark for value in self._read(program, list(map(self._new, inputs)))]

    def _number(self, *form: Any) -> int:
        if form not in self._numbers:
            self._numbers[form] = len(self._forms)
            self._forms.append(form)
        return self._numbers[form]

    def _new(self, mark: Mark) -> _Value:
        return _Value(mark, self._number("unknown", len(self._forms)))

    def _read(self, program: Any, inputs: Sequence[_Value]) -> list[_Value]:
        jaxpr, _ = opened(program)
        known = dict(zip(jaxpr.invars, inputs, strict=True))
        known |= {var: self._new(Mark()) for var in jaxpr.constvars}

        def value(atom: Any) -> _Value:
            if not isinstance(atom, Literal):
                return known[atom]
            if not isinstance(atom.val, int | float | np.generic | np.ndarray) or np.ndim(atom.val):
                return self._new(Mark())
            return _Value(Mark(), self._number("number", np.asarray(atom.val).item()))

        for eqn in jaxpr.eqns:
            results = self._equation(eqn, list(map(value, eqn.invars)))
            known.update(zip(eqn.outvars, results, strict=True))
        return list(map(value, jaxpr.outvars))

    def _equation(self, eqn: JaxprEqn, inputs: list[_Value]) -> list[_Value]:
        name, marks = eqn.primitive.name, [value.mark for value in inputs]
        mark, numbers = _joined(*marks), [value.number for value in inputs]
        if _SCOPE in str(eqn.source_info.name_stack) or self._tests_for_nan(name, numbers):
            return [self._new(mark._replace(moves=False)) for _ in eqn.outvars]
        if name in _CALLS:
            return self._read(eqn.params.get("jaxpr") or eqn.params["call_jaxpr"], inputs)
        if name in ("cond", "while", "scan"):
            return list(map(self._new, getattr(self, f"_{name}")(eqn, marks)))
        if _keeps_its_value(eqn):
            return inputs[:1]
        if name == "select_n" and self._is_maximum(*numbers):
            return [self._new(_joined(*marks[1:]))]
        results = [mark if _is_continuous(eqn, var) else _cut(mark, name) for var in eqn.outvars]
        if name in _ARITHMETIC or name in _ORDERS:
            return [_Value(results[0], self._number(name, *numbers))]
        return list(map(self._new, results))

    def _tests_for_nan(self, name: str, numbers: list[int]) -> bool:
        """Or for infinity. Neither is a threshold that a finite value can cross."""
        if name not in _COMPARISONS:
            return name == "is_finite"
        infinite = {self._number("number", sign * math.inf) for sign in (1, -1)}
        return numbers[0] == numbers[1] or bool(infinite.intersection(numbers))

    def _is_maximum(self, test: int, *cases: int) -> bool:
        """Or a minimum: where(u > v, u, v) and where(u > v, u − v, 0) agree at the threshold."""
        name, *sides = self._forms[test]
        if name not in _ORDERS:
            return False
        zero = self._number("number", 0)
        gaps = ({self._number("sub", *order), zero} for order in (sides, sides[::-1]))
        return set(cases) in (set(sides), *gaps)

    def _cond(self, eqn: JaxprEqn, marks: list[Mark]) -> list[Mark]:
        branches = [self.marks(branch, marks[1:]) for branch in eqn.params["branches"]]
        return [_joined(marks[0], *each) for each in zip(*branches, strict=True)]

    def _while(self, eqn: JaxprEqn, marks: list[Mark]) -> list[Mark]:
        first = eqn.params["cond_nconsts"]
        second = first + eqn.params["body_nconsts"]
        carry = self._loop(eqn.params["body_jaxpr"], marks[first:second], marks[second:], [])
        (test,) = self.marks(eqn.params["cond_jaxpr"], marks[:first] + carry)
        return [_joined(each, test) for each in carry]

    def _scan(self, eqn: JaxprEqn, marks: list[Mark]) -> list[Mark]:
        body = eqn.params["jaxpr"]
        fixed, carried = scan_counts(eqn)
        end = fixed + carried
        return self._loop(body, marks[:fixed], marks[fixed:end], marks[end:])

    def _loop(
        self, body: Any, fixed: list[Mark], carry: list[Mark], rows: list[Mark]
    ) -> list[Mark]:
        """The marks of a body's outputs, after any number of trips."""
        carry = [mark._replace(varies=True) for mark in carry]
        while True:
            outputs = self.marks(body, fixed + carry + rows)
            if (wider := list(map(_joined, carry, outputs))) == carry:
                return carry + outputs[len(carry) :]
            carry = wider


def _is_inexact(var: Any) -> bool:
    return jnp.issubdtype(getattr(var.aval, "dtype", bool), jnp.inexact)


def _keeps_its_value(eqn: JaxprEqn) -> bool:
    if eqn.primitive.name == "convert_element_type":
        return _is_inexact(eqn.outvars[0])
    return eqn.primitive.name == "broadcast_in_dim" and not getattr(eqn.invars[0].aval, "shape", ())


def _is_continuous(eqn: JaxprEqn, output: Any) -> bool:
    name = eqn.primitive.name
    opaque = "callback" in name or name.endswith(("_call", "_primitive"))
    reorders = name == "sort" and len(eqn.invars) > 1
    return _is_inexact(output) and not (name in _STEPS or opaque or reorders)


def _cut(mark: Mark, name: str) -> Mark:
    """After a step. One in the parameters alone is flat near almost every value of them."""
    jump = _WORDS.get(name, name) if mark.moves and mark.varies else None
    return Mark(False, mark.varies, mark.jump or jump)
