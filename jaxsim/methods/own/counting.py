"""Runs a jaxpr's equations again, and ends its loops once they have used an allowance of turns."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import JaxprEqn, Literal, jaxprs_in_params

from jaxsim.core.jaxprs import opened, scan_counts

# The primitives that only call a jaxpr, with the parameter that holds it. A function with a
# derivative of its own is not among them, since it would lose that if it were opened.
CALLS = {"jit": "jaxpr", "remat2": "jaxpr", "closed_call": "call_jaxpr"}


def within(equations: Iterable[JaxprEqn]) -> Iterator[JaxprEqn]:
    """These equations, and those of their calls, branches and loops at any depth."""
    for equation in equations:
        yield equation
        if equation.primitive.name in (*CALLS, "cond", "scan", "while"):
            for jaxpr in jaxprs_in_params(equation.params):
                yield from within(jaxpr.eqns)


def has_loop(equations: Iterable[JaxprEqn]) -> bool:
    """Whether there is a `while_loop` among or within the equations."""
    return any(equation.primitive.name == "while" for equation in within(equations))


@dataclasses.dataclass
class Counter:
    """Evaluates equations within the current trace.

    Attributes:
        left: The turns that loops may still make. It is negative once a loop has been cut
            short, and all results are then void.
    """

    left: jax.Array

    def run(self, equations: Iterable[JaxprEqn], values: dict[Any, Any]) -> None:
        """Add the equations' outputs to `values`, which has their inputs."""
        for equation in equations:
            outputs = self._outputs(equation, read(values, equation.invars))
            values.update(zip(equation.outvars, outputs, strict=True))

    def call(self, program: Any, arguments: Sequence[Any]) -> list[Any]:
        """The outputs of a jaxpr."""
        jaxpr, consts = opened(program)
        values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*consts, *arguments], strict=True))
        self.run(jaxpr.eqns, values)
        return read(values, jaxpr.outvars)

    def _outputs(self, equation: JaxprEqn, inputs: list[Any]) -> Sequence[Any]:
        primitive, params = equation.primitive, equation.params
        if not has_loop([equation]):
            with equation.ctx.manager:
                outputs = primitive.bind(*inputs, **primitive.get_bind_params(params))
            return outputs if primitive.multiple_results else [outputs]
        if primitive.name in CALLS:
            return self.call(params[CALLS[primitive.name]], inputs)
        outputs, self.left = _CONTROL[primitive.name](equation, inputs, self.left)
        return outputs


def read(values: Mapping[Any, Any], atoms: Iterable[Any]) -> list[Any]:
    """The values of some variables and literals."""
    return [atom.val if isinstance(atom, Literal) else values[atom] for atom in atoms]


@dataclasses.dataclass
class Loop:
    """A `while_loop`'s test and body, with the values that they capture."""

    equation: JaxprEqn
    captured: Sequence[Any]

    @classmethod
    def of(cls, equation: JaxprEqn, inputs: Sequence[Any]) -> tuple[Self, list[Any]]:
        """The loop and its first carry."""
        count = len(inputs) - len(equation.outvars)
        return cls(equation, inputs[:count]), list(inputs[count:])

    def going(self, counter: Counter, carry: Sequence[Any]) -> jax.Array:
        """Whether there is another turn."""
        return jnp.any(self._flags(counter, carry))

    def turn(self, counter: Counter, carry: Sequence[Any]) -> list[Any]:
        """The next carry."""
        params = self.equation.params
        after = counter.call(params["body_jaxpr"], [*self.captured[self._tested :], *carry])
        if not params["cond_jaxpr"].out_avals[0].shape:
            return after
        # Under the function's own vmap there is a flag for each element, and some have ended.
        flags = self._flags(counter, carry)
        return [
            jnp.where(jnp.expand_dims(flags, range(flags.ndim, jnp.ndim(old))), new, old)
            for new, old in zip(after, carry, strict=True)
        ]

    def _flags(self, counter: Counter, carry: Sequence[Any]) -> jax.Array:
        test = self.equation.params["cond_jaxpr"]
        return counter.call(test, [*self.captured[: self._tested], *carry])[0]

    @property
    def _tested(self) -> int:
        return self.equation.params["cond_nconsts"]


def _while(equation: JaxprEqn, inputs: list[Any], left: jax.Array) -> tuple[Any, jax.Array]:
    loop, first = Loop.of(equation, inputs)

    def tested(counter: Counter, carry: list[Any]) -> tuple[Any, Any, Any]:
        going = loop.going(counter, carry)
        return carry, going, counter.left

    def turn(now: tuple[Any, Any, Any]) -> tuple[Any, Any, Any]:
        counter = Counter(now[2] - 1)
        return tested(counter, loop.turn(counter, now[0]))

    start = tested(Counter(left), first)
    carry, going, left = lax.while_loop(lambda now: now[1] & (now[2] > 0), turn, start)
    return carry, jnp.where(going, -1, left)


def _cond(equation: JaxprEqn, inputs: list[Any], left: jax.Array) -> tuple[Any, jax.Array]:
    index, *operands = inputs

    def branch(place: int, program: Any) -> Any:
        # vmap runs every branch, and the loops of those not taken should cost nothing.
        allowed = jnp.where(index == place, left, 0)
        return lambda: _counted(program, operands, allowed)

    return lax.switch(index, [branch(*each) for each in enumerate(equation.params["branches"])])


def _scan(equation: JaxprEqn, inputs: list[Any], left: jax.Array) -> tuple[Any, jax.Array]:
    params = equation.params
    fixed, carried = scan_counts(equation)
    scanned = fixed + carried

    def step(now: tuple[Any, Any], rows: list[Any]) -> tuple[Any, Any]:
        given = [*inputs[:fixed], *now[0], *rows]
        outputs, left = _counted(params["jaxpr"], given, now[1])
        return (outputs[:carried], left), outputs[carried:]

    first = (inputs[fixed:scanned], left)
    (carry, left), stacks = lax.scan(
        step, first, inputs[scanned:], params["length"], params["reverse"]
    )
    return [*carry, *stacks], left


def _counted(program: Any, arguments: Sequence[Any], left: jax.Array) -> tuple[Any, jax.Array]:
    counter = Counter(left)
    outputs = counter.call(program, arguments)
    return outputs, counter.left


_CONTROL = {"while": _while, "cond": _cond, "scan": _scan}
