"""From jaxprs to a graph. Equal work is done once, as when coupled chains share their noise."""

import collections
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn, Literal

from jaxsim.core import tracing, units
from jaxsim.core.errors import ModelError
from jaxsim.core.jaxprs import opened, scan_counts
from jaxsim.core.keys import is_key
from jaxsim.engine.program.graph import Block, Op, Var

# A constant with more elements is a table: an argument of the compiled code, and not part of it.
MOST_WRITTEN = 4

_CALLS = {
    "jit": "jaxpr",
    "remat2": "jaxpr",
    "closed_call": "call_jaxpr",
    "custom_jvp_call": "call_jaxpr",
    "custom_vjp_call": "call_jaxpr",
}
_HINTS = frozenset(
    """copy device_put name optimization_barrier random_clone sharding_constraint
    stop_gradient""".split()
)
_BATCH_DEPENDENT = ("key<rbg>", "key<urbg>")


class Reader:
    """Reads jaxprs into blocks that share their constants.

    Attributes:
        tables: The large constants, each as a variable with no value, and its data.
    """

    def __init__(self, most_written: float = MOST_WRITTEN) -> None:
        self.tables: dict[Var, np.ndarray] = {}
        self._most_written = most_written
        self._constants: dict[Hashable, tuple[Any, Var]] = {}
        self._known: collections.ChainMap[Hashable, tuple[Var, ...]] = collections.ChainMap()
        self._ops: list[Op] = []

    def block(self, program: Any, outer: Sequence[Var] = ()) -> Block:
        """A jaxpr as a block. Its first arguments are the `outer` variables, and not inputs."""
        inputs = tuple(Var.like(var.aval) for var in opened(program)[0].invars[len(outer) :])
        around = self._ops, self._known
        self._ops, self._known = [], self._known.new_child()
        outputs = self._inline(program, [*outer, *inputs])
        block = Block(inputs, tuple(self._ops), tuple(outputs))
        self._ops, self._known = around
        return block

    def _inline(self, program: Any, arguments: Sequence[Var]) -> Sequence[Var]:
        jaxpr, consts = opened(program)
        known = dict(zip(jaxpr.invars, arguments, strict=True))
        for var, value in zip(jaxpr.constvars, consts, strict=True):
            known[var] = self._constant(value, var.aval)

        def read(atom: Any) -> Var:
            return self._constant(atom.val, atom.aval) if isinstance(atom, Literal) else known[atom]

        for eqn in jaxpr.eqns:
            results = self._equation(eqn, tuple(map(read, eqn.invars)))
            known.update(zip(eqn.outvars, results, strict=True))
        return list(map(read, jaxpr.outvars))

    def _call(self, function: Callable[..., Any], arguments: Sequence[Var]) -> Sequence[Var]:
        program, _ = tracing.trace(function, *(var.struct for var in arguments))
        return self._inline(program, arguments)

    def _constant(self, value: Any, aval: Any) -> Var:
        if is_key(aval):
            data = np.asarray(jax.random.key_data(value))
            wrap = functools.partial(jax.random.wrap_key_data, impl=jax.random.key_impl(value))
            return self._call(wrap, [self._constant(data, data)])[0]
        large = np.size(value) > self._most_written
        key: Any = id(value) if large else (np.asarray(value, aval.dtype).tobytes(), aval.shape)
        if (key, aval.dtype) not in self._constants:
            # A copy, so that what was traced stays as it was.
            array = np.array(value, aval.dtype, order="C")
            var = Var(array.shape, array.dtype, None if large else array)
            self._constants[key, aval.dtype] = value, var
            if large:
                self.tables[var] = array
        return self._constants[key, aval.dtype][1]

    def _equation(self, eqn: JaxprEqn, inputs: tuple[Var, ...]) -> Sequence[Var]:
        name, params = eqn.primitive.name, eqn.params
        if name == "jit" and params["name"].startswith(units.PREFIX):
            return self._add(eqn, params["name"].removeprefix(units.PREFIX), inputs)
        if name in _CALLS:
            return self._inline(params[_CALLS[name]], inputs)
        if name in _HINTS:
            return inputs
        if name == "convert_element_type" and inputs[0].dtype == params["new_dtype"]:
            return inputs
        if name == "call_hi_primitive":
            with eqn.ctx.manager:
                return self._call(functools.partial(eqn.primitive.to_lojax, **params), inputs)
        if name in ("cond", "while", "scan"):
            return getattr(self, f"_{name}")(eqn, inputs)
        if name == "rng_bit_generator" or (
            name.startswith("random_") and any(str(v.dtype) in _BATCH_DEPENDENT for v in inputs)
        ):
            raise ModelError(
                "The model draws from an rbg generator, whose numbers depend on how replications "
                "are batched, so no result could be repeated. Use the key that it is given, or "
                "keys split from it."
            )
        return self._add(eqn, name, inputs, params, primitive=eqn.primitive)

    def _add(
        self, eqn: JaxprEqn, name: str, inputs: tuple[Var, ...], params: Any = None, **fields: Any
    ) -> tuple[Var, ...]:
        params = dict(params or {})
        if name.startswith("random_"):
            with eqn.ctx.manager:
                fields["partitionable"] = jax.threefry_partitionable.value
        key: Any = (name, inputs, *params.items(), *fields.items())
        plain = all(type(var.aval) is jax.core.ShapedArray for var in eqn.outvars)
        try:
            # Two buffers that are both unset must still be two.
            shared = plain and not eqn.effects and name != "unset" and "blocks" not in fields
            if shared and key in self._known:
                return self._known[key]
        except TypeError:
            shared = False
        outputs = tuple(Var.like(var.aval) for var in eqn.outvars)
        self._ops.append(Op(name, inputs, outputs, params, effects=bool(eqn.effects), **fields))
        if shared:
            self._known[key] = outputs
        return outputs

    def _cond(self, eqn: JaxprEqn, inputs: tuple[Var, ...]) -> Sequence[Var]:
        branches = eqn.params["branches"]
        if platforms := eqn.params.get("branches_platforms"):
            # The default branch serves every platform.
            here = [jax.default_backend() in (each or ()) for each in platforms]
            place = platforms.index(None) if None in platforms else int(np.argmax(here))
            return self._inline(branches[place], inputs[1:])
        blocks = tuple(self.block(branch, inputs[1:]) for branch in branches)
        return self._add(eqn, "cond", inputs[:1], blocks=blocks)

    def _while(self, eqn: JaxprEqn, inputs: tuple[Var, ...]) -> Sequence[Var]:
        test, body = eqn.params["cond_jaxpr"], eqn.params["body_jaxpr"]
        first = eqn.params["cond_nconsts"]
        second = first + eqn.params["body_nconsts"]
        if opened(test)[0].outvars[0].aval.shape:
            return self._call(functools.partial(_mapped_while, test, body, first, second), inputs)
        blocks = self.block(test, inputs[:first]), self.block(body, inputs[first:second])
        return self._add(eqn, "while", inputs[second:], blocks=blocks)

    def _scan(self, eqn: JaxprEqn, inputs: tuple[Var, ...]) -> Sequence[Var]:
        body, (fixed, carried) = eqn.params["jaxpr"], scan_counts(eqn)
        params = {name: eqn.params[name] for name in ("length", "reverse")} | {"carried": carried}
        blocks = (self.block(body, inputs[:fixed]),)
        return self._add(eqn, "scan", inputs[fixed:], params, blocks=blocks)


def _mapped_while(test: Any, body: Any, first: int, second: int, *operands: Any) -> Any:
    """A loop under the model's own `vmap` has a test for each element. This one has one test."""

    def going(carry: list[Any]) -> jax.Array:
        return jax.core.eval_jaxpr(*opened(test), *operands[:first], *carry)[0]

    def step(carry: list[Any]) -> list[Any]:
        flags = going(carry)
        after = jax.core.eval_jaxpr(*opened(body), *operands[first:second], *carry)
        return [
            jnp.where(jnp.expand_dims(flags, range(flags.ndim, old.ndim)), new, old)
            for new, old in zip(after, carry, strict=True)
        ]

    return jax.lax.while_loop(lambda carry: going(carry).any(), step, list(operands[second:]))
