"""An algorithm as a small state machine, and the pure function that follows from it."""

import abc
import collections
import functools
import weakref
from collections.abc import Callable
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from jaxsim.core import trees
from jaxsim.core.arguments import whole_number
from jaxsim.core.differentiation import guarded
from jaxsim.core.errors import ReliabilityWarning
from jaxsim.core.frozen_draws import watching_for_frozen_draws
from jaxsim.core.keys import Keys, words
from jaxsim.core.node import Node
from jaxsim.core.status import EXPLANATIONS, Status, status_if
from jaxsim.core.tracing import fresh_views, trace
from jaxsim.core.trees import Tree

DEFAULT_MAX_STEPS = 1_000_000
# Counters within a replication are int32. Totals over replications are Python ints.
STEP_LIMIT = 2_000_000_000

Carry = TypeVar("Carry")
M = TypeVar("M", bound="Method[Any]")


class Draw(NamedTuple):
    """The outcome of one replication.

    Attributes:
        value: The replication's estimate, with the structure of `f`'s result. For a ratio
            estimator it is the numerator: the sum of f over a cycle, say.
        steps: The transitions simulated.
        status: A `Status`. The other fields mean nothing unless it is `Status.OK`.
        length: For a ratio estimator the denominator, such as the cycle's length, so that the
            estimate is Σ value / Σ length. It has the structure of `value` if each output has a
            denominator of its own. Otherwise None.
        extra: A dict of whatever else the method reports, such as a meeting time, or None.
        diagnostic: A pytree of floats whose means the method reviews after a run, or None.
    """

    value: Tree
    steps: Any
    status: Any = Status.OK
    length: Any = None
    extra: Tree = None
    diagnostic: Tree = None


class Method(Node, abc.ABC, Generic[Carry]):
    """One algorithm applied to one model. `method(key)` is a replication, as a `Draw`.

    A subclass lists its fields as a dataclass does, and defines `start`, `advance`, `status` and
    `result` over a carry. The carry is a NamedTuple with an int32 field `steps` that counts
    transitions. A NaN anywhere in it fails the replication.

    The engine calls all four in every lane, ended or not, so none should hold an open-ended
    loop: make the loop a phase of the carry.
    """

    # Whether it estimates the steady-state mean of its `f` on its `chain`, which then reviews it.
    steady = False
    # Methods that share this object, and differ only in their numbers, are traced just once.
    kin = None
    # Whether a NaN in the carry may be meant, so that only one in the result is a failure.
    carries_nan = False
    # Where jaxsim chose some of its numbers, `retuned(method, identity)` gives the method with
    # those that another version chose for a checkpoint, or None.
    retuned = None

    @abc.abstractmethod
    def start(self, keys: Keys) -> Carry:
        """The carry before the first trip."""

    @abc.abstractmethod
    def advance(self, keys: Keys, carry: Carry) -> Carry:
        """Make one trip: one transition, or one of each of a few coupled chains."""

    @abc.abstractmethod
    def status(self, carry: Carry) -> jax.Array:
        """Status.RUNNING, Status.OK once the replication has ended, or a failure."""

    @abc.abstractmethod
    def result(self, carry: Carry) -> Draw:
        """The outcome of a replication that has ended. The caller fills in its status."""

    def planned_steps(self) -> Any:
        """The steps that every replication takes by design. The default cap is on top of these."""
        return 0

    def negligible(self) -> Tree:
        """None, or for each output a size below which a relative precision is not pursued."""
        return None

    def explain(self, status: Status) -> str:
        """What a failure means for this method, to follow "Replication 7 "."""
        return EXPLANATIONS[status]

    def review(self, estimate: Any, diagnostic: Any) -> list[str]:
        """Warnings about a finished run, from the Estimates of its values and diagnostics."""
        return []

    def enlarged(self, status: Status) -> "Method[Any] | None":
        """The same method with more room, if a replication can fail in this way for lack of it.

        A run then repeats the failed replications with the same keys. So the larger method must
        have the same numeric fields, and give the same draws wherever this one gives any.
        """
        return None

    def tail_remedy(self) -> str:
        """What to change if the variance seems infinite, where the method's settings can help."""
        return ""

    def __call__(self, key: jax.Array, max_steps: int | None = None) -> Draw:
        """Run one replication, in the caller's precision. Works under `jit` and `vmap`."""
        if max_steps is not None:
            max_steps = whole_number("max_steps", max_steps, 1, STEP_LIMIT)
        return _jitted(self)(fresh_views(jax.tree.leaves(self)), *words(key), max_steps)


class Replication(NamedTuple):
    """A replication under way. The pure form and the engine both drive it, trip by trip."""

    keys: Keys
    carry: Any

    @classmethod
    def begin(cls, method: Method[Any], high: jax.Array, low: jax.Array) -> "Replication":
        """Start the replication whose key has these words."""
        keys = Keys(high, low, jnp.int32(0))
        return cls(keys, trees.as_arrays(method.start(keys)))

    def advance(self, method: Method[Any]) -> "Replication":
        """Make the next trip."""
        keys = self.keys._replace(trip=self.keys.trip + 1)
        carry = method.advance(keys, self.carry)
        carry = jax.tree.map(lambda new, old: jnp.asarray(new, old.dtype), carry, self.carry)
        return Replication(keys, carry)

    def status(self, method: Method[Any], max_steps: jax.Array, sound: Any = None) -> jax.Array:
        """The method's own status, unless there is a NaN or the cap is reached.

        `sound` is whether the carry is free of NaN, for a caller that knows without a search.
        """
        status = jnp.asarray(method.status(self.carry), jnp.int32)
        capped = jnp.maximum(self.carry.steps, self.keys.trip) >= max_steps
        if method.carries_nan:
            sound = True
        elif sound is None:
            sound = trees.all_floats(lambda leaf: leaf == leaf, self.carry)
        checked = status_if(capped & (status == Status.RUNNING), Status.MAX_STEPS, status)
        return status_if(sound | (status > Status.RUNNING), checked, Status.NOT_FINITE)

    def draw(self, method: Method[Any], max_steps: jax.Array) -> Draw:
        """The outcome, with its final status."""
        return self.outcome(method, self.status(method, max_steps))

    def outcome(self, method: Method[Any], status: jax.Array) -> Draw:
        """The same, for a caller that has the status already."""
        draw = method.result(self.carry)
        finite = trees.all_floats(jnp.isfinite, (draw.value, draw.length))
        status = status_if(finite | (status != Status.OK), status, Status.NOT_FINITE)
        return trees.as_arrays(draw._replace(status=status))


def default_cap(planned_steps: Any) -> Any:
    """The default `max_steps`, for a method that plans to take so many steps."""
    return planned_steps + DEFAULT_MAX_STEPS


def _replicate(structure: Any, leaves: list[Any], high: Any, low: Any, max_steps: Any) -> Draw:
    method = trees.as_arrays(jax.tree.unflatten(structure, leaves))
    cap = default_cap(method.planned_steps()) if max_steps is None else max_steps

    def loop() -> Draw:
        ended = jax.lax.while_loop(
            lambda replication: replication.status(method, cap) == Status.RUNNING,
            lambda replication: replication.advance(method),
            Replication.begin(method, high, low),
        )
        return ended.draw(method, cap)

    return guarded(loop)


# One jit for all methods would keep every model alive, with the data that it captures. So methods
# of one structure share a jit that dies with the last of them. The latest is spared, for a loop
# that makes a method with new parameters each time.
_by_structure: weakref.WeakValueDictionary[Any, Callable[..., Draw]] = weakref.WeakValueDictionary()
_by_method: weakref.WeakKeyDictionary[Any, Callable[..., Draw]] = weakref.WeakKeyDictionary()
_latest: collections.deque[Callable[..., Draw]] = collections.deque(maxlen=1)


def _jitted(method: Method[Any]) -> Callable[..., Draw]:
    structure = jax.tree.structure(method)
    if (function := _by_structure.get(structure)) is None:
        function = _by_structure[structure] = jax.jit(functools.partial(_replicate, structure))
    _by_method[method] = function
    _latest.append(function)
    return function


def validated(method: M) -> M:
    """Trace a new method, so that a mistake in the model is raised where it was made."""
    # JAX keeps the structure of a function's arguments, so it is given the leaves alone.
    leaves, structure = jax.tree.flatten(method)

    def one_trip(leaves: list[Any], high: jax.Array, low: jax.Array) -> Draw:
        method = trees.as_arrays(jax.tree.unflatten(structure, leaves))
        return Replication.begin(method, high, low).advance(method).draw(method, jnp.int32(1))

    word = jax.ShapeDtypeStruct((), jnp.uint32)
    try:
        # Runs are mostly in float64, and what JAX keeps of this trace then serves them.
        with jax.enable_x64(True), watching_for_frozen_draws():
            trace(one_trip, fresh_views(leaves), word, word)
        return method
    except ReliabilityWarning:
        raise
    except Exception:
        if jax.enable_x64.value:
            raise
    trace(one_trip, fresh_views(leaves), word, word)
    return method
