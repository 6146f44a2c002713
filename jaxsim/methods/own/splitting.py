"""Cuts a function's jaxpr at its main `while_loop`, into a set-up, a turn and a finish."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
from jax.extend.core import JaxprEqn, Literal, Var, jaxprs_in_params

from jaxsim.core import tracing
from jaxsim.core.jaxprs import opened
from jaxsim.core.trees import Tree
from jaxsim.methods.own.counting import CALLS, Counter, Loop, has_loop, read, within

# Loops that were written in these folders are those of samplers, which end within a few turns.
_SAMPLERS = (Path(jax.__file__).parent, Path(__file__).parents[2] / "random")


@jax.tree_util.register_static
class Parts:
    """The parts of `function(key, params)`, traced in the current precision.

    They pass along what a replication holds: the loop's carry, and then the values of the set-up
    that are needed later. What follows from `params` alone is not held. Each part works it out
    again, and the back ends do that once for all replications.

    A function with no loop to cut at is all set-up.

    Attributes:
        split: Whether there is a main loop.
        more_loops: Whether there is any other.
        finish_loops: Whether there is one in the finish.
        shapes: Those of the function's result.
    """

    def __init__(self, function: Callable[[jax.Array, Tree], Tree], key: jax.Array, params: Tree):
        program, self.shapes = tracing.trace(function, key, params)
        self._key, *self._params = inputs = [Var(aval) for aval in program.in_avals]
        self._constants: dict[Var, Any] = {}
        everything: list[JaxprEqn] = []
        self._outputs = self._inline(program, inputs, everything)

        self._shared, own = _by_dependence(_needed(everything, self._outputs), self._key)
        loops = [place for place, each in enumerate(own) if each.primitive.name == "while"]
        cut = max(loops, key=lambda place: _importance(own[place]), default=len(own))
        self._set_up, self._loop, self._finish = own[:cut], own[cut : cut + 1], own[cut + 1 :]

        self._captured: Sequence[Any] = ()
        self._first: Sequence[Any] = ()
        self._carry: Sequence[Var] = ()
        for loop in self._loop:
            template, self._first = Loop.of(loop, loop.invars)
            self._captured, self._carry = template.captured, loop.outvars
        made = {self._key, *(var for each in self._set_up for var in each.outvars)}
        later = [*self._captured, *_inputs(self._finish), *self._outputs]
        self._kept = [var for var in dict.fromkeys(_variables(later)) if var in made]

        self.split = bool(self._loop)
        self.finish_loops = has_loop(self._finish)
        self.more_loops = sum(e.primitive.name == "while" for e in within(own)) > self.split

    def set_up(self, counter: Counter, key: jax.Array, params: Tree) -> tuple[list[Any], Any]:
        """What is held before the first turn, and whether there is a turn to make."""
        wanted = [*self._first, *self._kept]
        values = self._values(counter, params, [*_inputs(self._set_up), *wanted, *self._captured])
        values[self._key] = key
        counter.run(self._set_up, values)
        held = read(values, wanted)
        if not self.split:
            return held, False
        return held, self._main(values).going(counter, held[: len(self._carry)])

    def turn(self, counter: Counter, held: Sequence[Any], params: Tree) -> tuple[list[Any], Any]:
        """What is held after one more turn, and whether there is yet another."""
        values = self._values(counter, params, self._captured) | self._named(held)
        loop = self._main(values)
        carry = loop.turn(counter, read(values, self._carry))
        return [*carry, *held[len(carry) :]], loop.going(counter, carry)

    def finish(self, counter: Counter, held: Sequence[Any], params: Tree) -> Tree:
        """The function's result."""
        values = self._values(counter, params, [*_inputs(self._finish), *self._outputs])
        counter.run(self._finish, values := values | self._named(held))
        return jax.tree.unflatten(jax.tree.structure(self.shapes), read(values, self._outputs))

    def _main(self, values: dict[Var, Any]) -> Loop:
        return Loop(self._loop[0], read(values, self._captured))

    def _named(self, held: Sequence[Any]) -> dict[Var, Any]:
        """The engine holds every float in the run's precision, and the function may use less."""
        pairs = zip([*self._carry, *self._kept], held, strict=True)
        return {var: jnp.asarray(value, var.aval.dtype) for var, value in pairs}  # type: ignore[attr-defined]

    def _values(self, counter: Counter, params: Tree, wanted: Iterable[Any]) -> dict[Var, Any]:
        """The constants, the parameters, and whatever of `wanted` follows from them."""
        values = self._constants | dict(zip(self._params, jax.tree.leaves(params), strict=True))
        counter.run(_needed(self._shared, wanted), values)
        return values

    def _inline(self, program: Any, inputs: Sequence[Any], into: list[JaxprEqn]) -> list[Any]:
        """List a jaxpr's equations with new variables, and open the calls that hold loops."""
        jaxpr, consts = opened(program)
        names = dict(zip(jaxpr.invars, inputs, strict=True))
        # JAX's caches may keep these parts, which must not tie the user's data to one precision.
        for var, value in zip(jaxpr.constvars, tracing.fresh_views(list(consts)), strict=True):
            names[var] = Var(var.aval)
            self._constants[names[var]] = value

        def renamed(atoms: Iterable[Any]) -> list[Any]:
            return [atom if isinstance(atom, Literal) else names[atom] for atom in atoms]

        for equation in jaxpr.eqns:
            given, name = renamed(equation.invars), equation.primitive.name
            if name in CALLS and has_loop([equation]):
                outputs = self._inline(equation.params[CALLS[name]], given, into)
            else:
                outputs = [Var(var.aval) for var in equation.outvars]
                into.append(equation.replace(invars=given, outvars=outputs))
            names.update(zip(equation.outvars, outputs, strict=True))
        return renamed(jaxpr.outvars)


def _variables(atoms: Iterable[Any]) -> list[Var]:
    return [atom for atom in atoms if not isinstance(atom, Literal)]


def _inputs(equations: Iterable[JaxprEqn]) -> list[Any]:
    return [atom for equation in equations for atom in equation.invars]


def _needed(equations: Sequence[JaxprEqn], outputs: Iterable[Any]) -> list[JaxprEqn]:
    """The equations that lead to the outputs, or have effects."""
    wanted, found = set(_variables(outputs)), []
    for equation in reversed(equations):
        if equation.effects or not wanted.isdisjoint(equation.outvars):
            wanted.update(_variables(equation.invars))
            found.append(equation)
    return found[::-1]


def _by_dependence(
    equations: Iterable[JaxprEqn], key: Var
) -> tuple[list[JaxprEqn], list[JaxprEqn]]:
    """Those that all replications share, and the rest. No back end shares a loop."""
    varying, shared, own = {key}, [], []
    for equation in equations:
        fixed = varying.isdisjoint(_variables(equation.invars)) and not equation.effects
        if fixed and not has_loop([equation]):
            shared.append(equation)
        else:
            varying.update(equation.outvars)
            own.append(equation)
    return shared, own


def _importance(loop: JaxprEqn) -> tuple[bool, int]:
    """The main loop is the user's, and of several the one with the most code."""
    source = opened(loop.params["body_jaxpr"])[0].debug_info.func_src_info or ""
    return not any(str(folder) in source for folder in _SAMPLERS), _size([loop])


def _size(equations: Iterable[JaxprEqn]) -> int:
    return sum(
        1 + sum(_size(jaxpr.eqns) for jaxpr in jaxprs_in_params(equation.params))
        for equation in equations
    )
