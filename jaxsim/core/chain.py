"""The user's model in discrete time."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp

from jaxsim.core import trees
from jaxsim.core.arguments import require_function, require_instance
from jaxsim.core.calls import call, observe
from jaxsim.core.errors import ArgumentError, ModelError
from jaxsim.core.keys import from_words
from jaxsim.core.node import Node
from jaxsim.core.status import Status
from jaxsim.core.trees import Tree

STEP = "step(key, state, params)"


class Move(NamedTuple):
    """One transition.

    Attributes:
        state: The next state.
        duration: How long the state before it was held: 1 in discrete time.
        fault: Status.OK, or the way in which the model broke down.
    """

    state: Tree
    duration: jax.Array
    fault: jax.Array


class Chain(Node):
    """A Markov chain: a start, a pure step, and parameters.

    Args:
        init: The first state, which may be any pytree of numbers and arrays, or a function
            `init(key, params)` that draws one.
        step: `step(key, state, params)` gives the next state. It is traced by JAX, so it uses
            `jax.numpy`, and takes all its randomness from `key`.
        params: A pytree of numbers and arrays. New values need no new compilation.
        coupled_step: `coupled_step(key, x, y, params)` moves two copies of the chain, each as
            `step` would, so that they can meet exactly and then stay together. Only methods
            that need copies to meet use it.

    >>> def step(key, wait, p):
    ...     service, gap = js.random.exponential(key, (2,))
    ...     return jnp.maximum(wait + service - gap / p["load"], 0.0)
    >>> queue = js.Chain(init=0.0, step=step, params={"load": 0.9})
    >>> queue.with_params(load=0.5).params
    {'load': 0.5}
    """

    init: Any
    step: Callable[..., Any]
    params: Tree = None
    coupled_step: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        require_function("step", self.step, STEP)
        if self.coupled_step is not None:
            require_function("coupled_step", self.coupled_step, "of (key, x, y, params)")
        if not callable(self.init):
            trees.require_numbers(self.init, "init")
        trees.require_numbers(self.params, "params")

    def with_params(self, **changes: Tree) -> Self:
        """The same chain with new values for some of its named parameters."""
        known = self.params if isinstance(self.params, dict) else {}
        for name in changes:
            if name not in known:
                valid = ", ".join(map(str, known)) or "none, since params is not a dict"
                raise ArgumentError(f"There is no parameter {name!r}. The valid names: {valid}.")
        trees.require_numbers(changes, "params")
        return self._replace(params=known | changes) if changes else self

    @property
    def continuous(self) -> bool:
        """Whether states are held for a real-valued time."""
        return False

    def review(self, f: Callable[[Tree], Tree], estimate: Any) -> list[str]:
        """Warnings about an Estimate of f's steady-state mean, from a chain that can know it."""
        return []

    # What follows is what methods call while they are traced.

    def start(self, key: jax.Array) -> Tree:
        """The first state, in the types that `step` leads to: `init=0` may become a float."""
        state = self.init
        if callable(state):
            state = call("init(key, params)", state, key, self.params)
            trees.require_numbers(state, "init(key, params)")
        if not jax.tree.leaves(state):
            raise ModelError(f"init must give a state with at least one number, not {state!r}.")
        state = trees.as_arrays(state)
        for _ in range(2 * len(jax.tree.leaves(state)) + 1):
            following = jax.eval_shape(
                lambda now: trees.as_arrays(self)._checked_step(key, now)[0], state
            )
            widened = jax.tree.map(_widen, state, following)
            if _dtypes(widened) == _dtypes(state):
                break
            state = widened
        return state

    def as_state(self, state: Tree, source: str) -> Tree:
        """A state from elsewhere, such as an atom, checked and given the chain's types."""
        zero = jnp.uint32(0)
        model = jax.eval_shape(lambda: trees.as_arrays(self).start(from_words(zero, zero)))
        return trees.cast_like(state, model, source)

    def move(self, key: jax.Array, state: Tree) -> Move:
        """Make one transition."""
        following, duration = self._checked_step(key, state)
        following = trees.cast_like(following, state, STEP)
        return Move(following, duration, self.fault(following))

    def visible(self, state: Tree) -> Tree:
        """The user's part of a state. A subclass may carry more, such as a cached density."""
        return state

    def watched(self, state: Tree) -> Tree:
        """The numbers by which to judge whether a state has settled: none of its bookkeeping."""
        return self.visible(state)

    def observe(self, f: Callable[[Tree], Tree], state: Tree) -> Tree:
        """f at a state, with every leaf a float array."""
        return observe(f, self.visible(state))

    def reward(
        self, key: jax.Array, f: Callable[[Tree], Tree], state: Tree, duration: jax.Array
    ) -> Tree:
        """The integral of f over a stay in `state`: f(state) in discrete time."""
        return self.observe(f, state)

    def state_after(self, state: Tree, elapsed: jax.Array) -> Tree:
        """Where the process is, `elapsed` into its stay in `state`."""
        return state

    def fault(self, state: Tree) -> jax.Array:
        """Status.OK, or what is wrong with a state. Subclasses that have limits override it."""
        return jnp.int32(Status.OK)

    def _step(self, key: jax.Array, state: Tree) -> tuple[Tree, jax.Array]:
        return call(STEP, self.step, key, state, self.params), jnp.ones(())

    def _checked_step(self, key: jax.Array, state: Tree) -> tuple[Tree, jax.Array]:
        following, duration = self._step(key, state)
        if following is None:
            raise ModelError(f"{STEP} returned None. It must return the next state.")
        trees.require_numbers(following, f"The result of {STEP}")
        following = trees.as_arrays(following)
        trees.require_alike(following, state, f"The result of {STEP}")
        return following, duration


def _dtypes(state: Tree) -> list[Any]:
    return [leaf.dtype for leaf in jax.tree.leaves(state)]


def _widen(leaf: jax.Array, following: jax.ShapeDtypeStruct) -> jax.Array:
    """`leaf` in the type that the step gives it, unless that is a narrower kind of number."""

    def rank(dtype: Any) -> int:
        return 0 if dtype == jnp.bool else 1 if jnp.issubdtype(dtype, jnp.integer) else 2

    return leaf.astype(following.dtype) if rank(following.dtype) >= rank(leaf.dtype) else leaf


def require_chain(chain: Any) -> None:
    """Refuse anything but a Chain."""
    if inspect.isfunction(chain):
        raise ArgumentError(
            "chain must be a Chain, not function. Make one from a step with Chain(init, step), "
            "from a NumPyro model with mcmc.from_numpyro, or from a log density with mcmc.tuned."
        )
    require_instance("chain", chain, Chain, "a Chain, such as Chain(init, step)")


def require_discrete(chain: Any, method: str) -> None:
    """Refuse anything but a Chain in discrete time."""
    require_chain(chain)
    if chain.continuous:
        raise ArgumentError(
            f"{method} needs a chain in discrete time, and would ignore this one's holding "
            "times. Use regenerative."
        )
