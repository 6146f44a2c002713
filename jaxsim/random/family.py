"""What the laws of times and counts share."""

import abc
import dataclasses
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxsim.core.errors import ArgumentError
from jaxsim.core.node import Node
from jaxsim.core.trees import is_traced
from jaxsim.random.bits import Shape, resolve
from jaxsim.random.rejection import rejection_coupling


class Outline(NamedTuple):
    """What a model needs to know of a law before it runs. A moment may be infinite."""

    mean: float
    variance: float
    lowest: float
    has_atoms: bool = False


class Family(Node, abc.ABC):
    """A law whose parameters may be arrays, for independent elements, and may be traced."""

    def __post_init__(self) -> None:
        for name, value in self._parameters().items():
            if value is None or isinstance(value, jax.core.Tracer):
                continue
            try:
                array = np.array(value, float)
            except (TypeError, ValueError):
                array = np.array(np.nan)
            if np.isnan(array).any() or isinstance(value, str):
                self._refuse(f"{name} to be a number or an array of numbers")
            vars(self)[name] = array if array.ndim else array.item()
        if not is_traced(self):
            for need, met in self._needs().items():
                if not np.all(met):
                    self._refuse(need)

    def sample(self, key: jax.Array, shape: Shape | None = None) -> jax.Array:
        """One draw for each element, or an array of draws. A traced mistake gives NaN."""
        draws = self._draw(key, resolve(shape, *self._elementwise()))
        if is_traced(self) and jnp.issubdtype(draws.dtype, jnp.floating):
            for met in self._needs().values():
                draws = jnp.where(met, draws, jnp.nan)
        return draws

    def logdensity(self, x: ArrayLike) -> jax.Array:
        """The log density of each element, or the log probability for a discrete law."""
        raise ArgumentError(
            f"This {type(self).__name__} law can be drawn from, but has no density."
        )

    def couple(self, key: jax.Array, other: Self) -> tuple[jax.Array, jax.Array]:
        """A draw from each law: by `rejection_coupling`, or with no density, from one key."""
        if type(self).logdensity is Family.logdensity:
            return self.sample(key), other.sample(key)
        return rejection_coupling(key, self, other)

    def prepared(self) -> "Family":
        """A law with the same draws, for which all that can be done ahead has been done."""
        return self

    def outline(self) -> Outline:
        """The moments and the range, for a law of one element."""
        raise NotImplementedError

    def _draw(self, key: jax.Array, shape: tuple[int, ...]) -> jax.Array:
        return self.prepared()._draw(key, shape)

    def _needs(self) -> dict[str, Any]:
        """Each condition on the parameters, in words, and where it holds."""
        return {}

    def _parameters(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]

    def _elementwise(self) -> list[Any]:
        """The parameters whose shape is that of a draw."""
        return list(self._parameters().values())

    def _refuse(self, need: str) -> None:
        given = ", ".join(f"{name}={value!r:.60}" for name, value in self._parameters().items())
        raise ArgumentError(f"{type(self).__name__} needs {need}, and was given {given}.")


def numbers_for(law: Any) -> Any:
    """NumPy, which is exact and costs a program nothing, unless the law is being traced."""
    return jnp if is_traced(law) else np


def positive(value: Any) -> Any:
    """Whether a parameter is above 0 and finite."""
    return (value > 0) & (value < np.inf)


def within(inside: Any, logdensity: Any) -> jax.Array:
    """A log density, or −∞ outside the law's range."""
    return jnp.where(inside, logdensity, -jnp.inf)


def count_below(table: Any, value: jax.Array, first: Any = 0, size: int | None = None) -> jax.Array:
    """How many of `size` rising entries from `first` are below a value, leaving out the last."""
    table, size = jnp.asarray(table), len(table) if size is None else size
    count = jnp.zeros(jnp.shape(value), jnp.int32)
    while size > 1:
        half = size // 2
        count += jnp.where(entry(table, first + count + (half - 1)) < value, half, 0)
        size -= half
    return count


def entry(table: Any, index: Any) -> jax.Array:
    """table[index], for an index that is known to be in range."""
    return jnp.asarray(table).at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
