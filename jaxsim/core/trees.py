"""Arithmetic and checks on pytrees: states, parameters and the outputs of `f`."""

import functools
import operator
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxsim.core.errors import ModelError
from jaxsim.core.smoothness import bookkeeping

Tree: TypeAlias = Any
T = TypeVar("T")


def select(condition: ArrayLike, yes: T, no: T) -> T:
    """`yes` where a scalar condition holds and `no` otherwise, leaf by leaf."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), yes, no)


def zeros_like(tree: Tree) -> Tree:
    """Zeros in place of every leaf."""
    return jax.tree.map(jnp.zeros_like, tree)


def add(a: Tree, b: Tree) -> Tree:
    """a + b."""
    return jax.tree.map(operator.add, a, b)


def subtract(a: Tree, b: Tree) -> Tree:
    """a - b."""
    return jax.tree.map(operator.sub, a, b)


def scale(tree: Tree, factor: ArrayLike) -> Tree:
    """Each leaf times a scalar."""
    return jax.tree.map(lambda leaf: leaf * jnp.asarray(factor, leaf.dtype), tree)


def divide(tree: Tree, divisor: ArrayLike) -> Tree:
    """Each leaf over a scalar."""
    return jax.tree.map(lambda leaf: leaf / jnp.asarray(divisor, leaf.dtype), tree)


def equal(a: Tree, b: Tree) -> jax.Array:
    """Whether two states are the same in every element."""
    with bookkeeping():
        return _all(jax.tree.leaves(jax.tree.map(operator.eq, a, b)))


def all_floats(test: Callable[[jax.Array], jax.Array], tree: Tree) -> jax.Array:
    """Whether every floating-point element passes an elementwise test."""
    return _all(test(leaf) for leaf in jax.tree.leaves(tree) if is_float(leaf))


def _all(flags: Iterable[jax.Array]) -> jax.Array:
    return functools.reduce(operator.and_, map(jnp.all, flags), jnp.asarray(True))


def is_float(leaf: Any) -> bool:
    """Whether an array, or a description of one, holds floating-point numbers."""
    return jnp.issubdtype(leaf.dtype, jnp.floating)


def require_numbers(tree: Tree, name: str) -> None:
    """Refuse a pytree with a leaf that JAX cannot hold."""
    for path, leaf in jax.tree.leaves_with_path(tree):
        is_host_value = isinstance(leaf, np.ndarray | np.generic | int | float)
        if not (isinstance(leaf, jax.Array) or (is_host_value and _is_real(leaf))):
            raise ModelError(
                f"{name}{jax.tree_util.keystr(path)} must be a number or an array of numbers, "
                f"not {type(leaf).__name__}. Dicts and tuples of them are fine."
            )


def _is_real(leaf: Any) -> bool:
    return np.asarray(leaf).dtype.kind in "biuf"


def as_arrays(tree: Tree) -> Tree:
    """JAX arrays with definite types, and every float in the working precision."""

    def convert(leaf: Any) -> jax.Array:
        leaf = jnp.asarray(leaf)
        if is_float(leaf):
            return jnp.asarray(leaf, jnp.result_type(float))
        return jnp.asarray(leaf, leaf.dtype) if leaf.weak_type else leaf

    return jax.tree.map(convert, tree)


def require_alike(tree: Tree, model: Tree, source: str) -> None:
    """Refuse a state that has another structure or shape than `model`, and name the leaf."""
    if jax.tree.structure(tree) != jax.tree.structure(model):  # type: ignore[operator]
        raise ModelError(
            f"{source} has the structure {_sketch(tree)}, but the chain's state has the structure "
            f"{_sketch(model)}. Every state must have the same structure."
        )
    for (path, leaf), like in zip(
        jax.tree.leaves_with_path(tree), jax.tree.leaves(model), strict=True
    ):
        if leaf.shape != like.shape:
            raise ModelError(
                f"{source} gives state{jax.tree_util.keystr(path)} the shape {leaf.shape}, but "
                f"in the chain's state it has the shape {like.shape}. Shapes cannot change."
            )


def _sketch(tree: Tree) -> str:
    return repr(jax.tree.map(lambda _: ..., tree)).replace("Ellipsis", "*")


def cast_like(tree: Tree, model: Tree, source: str) -> Tree:
    """A state that a user's function gave, checked against `model` and given its types."""
    require_numbers(tree, source)
    tree = as_arrays(tree)
    require_alike(tree, model, source)
    return jax.tree.map(lambda leaf, like: leaf.astype(like.dtype), tree, model)


def is_traced(*trees: Tree) -> bool:
    """Whether any leaf is being traced, and so cannot be read on the host."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def dotted(path: Any) -> str:
    """The name of the leaf at a path, such as "queue.wait". That of a bare leaf is empty."""
    return jax.tree_util.keystr(path, simple=True, separator=".")
