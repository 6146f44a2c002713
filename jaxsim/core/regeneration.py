"""Regeneration rules: how a cycle starts, and how to tell that it has ended."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsim.core import trees
from jaxsim.core.arguments import require_function, require_instance, whole_number
from jaxsim.core.calls import call, scalar
from jaxsim.core.chain import Chain, Move, require_discrete
from jaxsim.core.errors import ArgumentError
from jaxsim.core.keys import coin
from jaxsim.core.node import Node, static
from jaxsim.core.smoothness import bookkeeping
from jaxsim.core.status import Status, status_if
from jaxsim.core.trees import Tree, is_traced

# A probability that is exactly 1 on paper may be computed a little above it.
_ROUNDING = 1e-6


class Split(NamedTuple):
    """A move of the split chain.

    Attributes:
        move: The chain's transition.
        regenerated: Whether `move.state` is the first state of a new cycle.
        watch: What the rule must remember until the next move.
    """

    move: Move
    regenerated: jax.Array
    watch: Tree = None


class Regeneration(Node, abc.ABC):
    """A way to cut the path of a chain into identically distributed cycles."""

    @property
    def begin_steps(self) -> int:
        """The transitions that `begin` simulates."""
        return 0

    @property
    def attempt_steps(self) -> int:
        """The steps that one attempt spans. Above 1, adjacent cycles of a path are dependent."""
        return 1

    def check(self, chain: Chain) -> None:
        """Raise if the rule can be seen, before any run, not to fit the chain."""

    def begins_at_init(self, chain: Chain, state: Tree) -> jax.Array:
        """Whether `state`, which came from the chain's `init`, is known to start a cycle."""
        return jnp.asarray(chain.init is getattr(self, "start", None))

    @abc.abstractmethod
    def begin(self, key: jax.Array, chain: Chain) -> Tree:
        """Draw the first state of a cycle."""

    def watch(self, state: Tree) -> Tree:
        """The rule's memory when it starts to follow a path at `state`."""
        return None

    @abc.abstractmethod
    def move(
        self, step_key: jax.Array, coin_key: jax.Array, chain: Chain, state: Tree, watch: Tree
    ) -> Split:
        """Make one transition, and decide whether it is a regeneration."""


class Atom(Regeneration):
    """Regeneration at returns to one state, or to a set of states that all move alike.

    Args:
        state: The return state. States are compared exactly.
        contains: Optionally `contains(state)`, true on a set that includes `state` and from
            all of whose members the next state has the same law. A cycle then starts one step
            after a visit to the set, and costs one transition more than its length.
    """

    state: Tree
    contains: Callable[[Tree], Any] | None = None

    def __post_init__(self) -> None:
        if callable(self.state):
            raise ArgumentError(
                "Atom needs a state. For a set, give one of its members and a predicate: "
                "Atom(state, contains=predicate)."
            )
        trees.require_numbers(self.state, "The Atom's state")
        if self.contains is not None:
            require_function("contains", self.contains, "of the state")

    @property
    def begin_steps(self) -> int:
        return 0 if self.contains is None else 1

    def check(self, chain: Chain) -> None:
        if is_traced(self, chain):
            return
        state = chain.as_state(self.state, "The Atom")
        kept = trees.equal(state, trees.as_arrays(self.state))
        if isinstance(kept, jax.core.Tracer):
            return
        if not kept or chain.fault(state) != Status.OK:
            raise ArgumentError(f"The Atom's state, {self.state!r}, is not a state of the chain.")
        if not self.holds(chain, state):
            raise ArgumentError(f"contains is false at the Atom's own state, {self.state!r}.")

    def holds(self, chain: Chain, state: Tree) -> jax.Array:
        """Whether `state` is in the atom."""
        if self.contains is None:
            return trees.equal(state, chain.as_state(self.state, "The Atom"))
        with bookkeeping():
            return scalar("contains(state)", self.contains, chain.visible(state), dtype=bool)

    def begins_at_init(self, chain: Chain, state: Tree) -> jax.Array:
        return self.holds(chain, state) if self.contains is None else jnp.asarray(False)

    def begin(self, key: jax.Array, chain: Chain) -> Tree:
        state = chain.as_state(self.state, "The Atom")
        return state if self.contains is None else chain.move(key, state).state

    def move(
        self, step_key: jax.Array, coin_key: jax.Array, chain: Chain, state: Tree, watch: Tree
    ) -> Split:
        move = chain.move(step_key, state)
        return Split(move, self.holds(chain, move.state if self.contains is None else state))


class Attempt(NamedTuple):
    """An attempt at regeneration that spans several steps."""

    origin: Tree
    steps_left: jax.Array


class Minorization(Regeneration):
    """Regeneration by a coin tossed after the move, when P^m(x, ·) ≥ λ(x) φ(·).

    The chain is simulated as usual, so nothing need be drawn from the residual law.

    Args:
        start: `start(key, params)` draws a state from φ.
        probability: `probability(x, y, params)` is the chance that the move from x to y was a
            regeneration: λ(x) φ(dy) / P^m(x, dy). A value outside [0, 1] ends the run.
        order: The number of steps m from x to y. Attempts do not overlap.
        small_set: Optionally `small_set(state)`. An attempt then begins at each visit to the
            set, and not at every m-th step. Periodic chains may need this.

    Source: Andradóttir, Calvin and Glynn (1995), sections 2 and 4.
    """

    start: Callable[..., Tree]
    probability: Callable[..., Any]
    _: dataclasses.KW_ONLY
    order: int = static(1)
    small_set: Callable[[Tree], Any] | None = None

    def __post_init__(self) -> None:
        require_function("start", self.start, "start(key, params)")
        require_function("probability", self.probability, "probability(x, y, params)")
        object.__setattr__(self, "order", whole_number("order", self.order))
        if self.small_set is not None:
            require_function("small_set", self.small_set, "of the state")

    @property
    def attempt_steps(self) -> int:
        return self.order

    def begin(self, key: jax.Array, chain: Chain) -> Tree:
        return _draw_start(self.start, key, chain)

    def watch(self, state: Tree) -> Attempt | None:
        return None if self.order == 1 else Attempt(state, jnp.int32(0))

    def may_begin(self, chain: Chain, state: Tree) -> jax.Array:
        """Whether an attempt may begin at `state`."""
        if self.small_set is None:
            return jnp.asarray(True)
        return scalar("small_set(state)", self.small_set, chain.visible(state), dtype=bool)

    def chance(self, chain: Chain, origin: Tree, state: Tree) -> jax.Array:
        """The chance that an attempt which led from `origin` to `state` succeeded."""
        arguments = (chain.visible(origin), chain.visible(state), chain.params)
        return scalar("probability(x, y, params)", self.probability, *arguments, dtype=float)

    def move(
        self, step_key: jax.Array, coin_key: jax.Array, chain: Chain, state: Tree, watch: Tree
    ) -> Split:
        move = chain.move(step_key, state)
        may_begin = self.may_begin(chain, state)
        if self.order == 1:
            origin, due = state, may_begin
        else:
            begins = may_begin & (watch.steps_left == 0)
            origin, left = trees.select(begins, Attempt(state, jnp.int32(self.order)), watch)
            watch, due = Attempt(origin, jnp.maximum(left - 1, 0)), left == 1
        chance = jnp.where(due, self.chance(chain, origin, move.state), 0.0)
        return Split(require_probability(move, chance), coin(coin_key, chance), watch)


class Mixture(Regeneration):
    """Regeneration by a coin tossed before the move, when P(x, ·) = λ(x) φ + (1 − λ(x)) Q(x, ·).

    The chain's own `step` is not used, so the three functions must add up to it.

    Args:
        start: `start(key, params)` draws a state from φ.
        weight: `weight(x, params)` is λ(x). A value outside [0, 1] ends the run.
        residual: `residual(key, x, params)` draws the next state from Q(x, ·).

    Source: Andradóttir, Calvin and Glynn (1995), equation (2).
    """

    start: Callable[..., Tree]
    weight: Callable[..., Any]
    residual: Callable[..., Tree]

    def __post_init__(self) -> None:
        require_function("start", self.start, "start(key, params)")
        require_function("weight", self.weight, "weight(x, params)")
        require_function("residual", self.residual, "residual(key, x, params)")

    def check(self, chain: Chain) -> None:
        require_discrete(chain, "Mixture")

    def begin(self, key: jax.Array, chain: Chain) -> Tree:
        return _draw_start(self.start, key, chain)

    def chance(self, chain: Chain, state: Tree) -> jax.Array:
        """λ(state)."""
        return scalar("weight(x, params)", self.weight, state, chain.params, dtype=float)

    def rest(self, key: jax.Array, chain: Chain, state: Tree) -> Tree:
        """A draw from Q(state, ·)."""
        following = call("residual(key, x, params)", self.residual, key, state, chain.params)
        return trees.cast_like(following, state, "The result of residual(key, x, params)")

    def move(
        self, step_key: jax.Array, coin_key: jax.Array, chain: Chain, state: Tree, watch: Tree
    ) -> Split:
        chance = self.chance(chain, state)
        heads = coin(coin_key, chance)
        # Only one of the two draws is used, so they may share a key.
        fresh, rest = self.begin(step_key, chain), self.rest(step_key, chain, state)
        following = trees.select(heads, fresh, rest)
        move = Move(following, jnp.ones(()), chain.fault(following))
        return Split(require_probability(move, chance), heads)


def restarted(rule: Regeneration, key: jax.Array, chain: Chain, split: Split) -> Split:
    """The move, but with a regeneration's state drawn anew, so that cycles are independent."""
    state = jax.lax.cond(
        split.regenerated, lambda: rule.begin(key, chain), lambda: split.move.state
    )
    fault = status_if(split.move.fault != Status.OK, split.move.fault, chain.fault(state))
    return split._replace(move=split.move._replace(state=state, fault=fault))


def _draw_start(start: Callable[..., Tree], key: jax.Array, chain: Chain) -> Tree:
    state = call("start(key, params)", start, key, chain.params)
    return chain.as_state(state, "The result of start(key, params)")


def require_probability(move: Move, chance: jax.Array) -> Move:
    """The move, marked as a fault unless `chance` is in [0, 1]."""
    valid = (chance >= 0) & (chance <= 1 + _ROUNDING)
    known = valid | (move.fault != Status.OK)
    return move._replace(fault=status_if(known, move.fault, Status.BAD_PROBABILITY))


def require_regeneration(regeneration: Any, chain: Chain) -> None:
    """Refuse anything but a regeneration rule that fits the chain."""
    example = "a rule such as Atom(state) or Minorization(start, probability)"
    require_instance("regeneration", regeneration, Regeneration, example)
    regeneration.check(chain)
