"""A target density, and a chain that remembers its value at the current position."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsim.core import trees
from jaxsim.core.arguments import require_function, require_instance
from jaxsim.core.calls import call, scalar
from jaxsim.core.chain import Chain
from jaxsim.core.errors import ArgumentError, ModelError
from jaxsim.core.keys import GENERATOR
from jaxsim.core.node import Node, static
from jaxsim.core.status import Status, status_if
from jaxsim.core.tracing import detached, fresh_views, usual_precision
from jaxsim.core.trees import Tree, is_traced
from jaxsim.methods.reporting import Reporting
from jaxsim.random.whitening import Scale, as_floats, flatten


class Point(NamedTuple):
    """A position, the log density there, and its flattened gradient if the kernel needs it."""

    position: Tree
    logdensity: Any
    gradient: Any


Pair = tuple[Point, Point]


class Target(Node):
    """A user's log density, and how to call it."""

    logdensity: Callable[..., Any]
    takes_params: bool = static()
    differentiated: bool = static()

    def at(self, position: Tree, params: Tree) -> Point:
        """Evaluate the density, once."""
        rest = (params,) if self.takes_params else ()
        signature = "logdensity(x, params)" if self.takes_params else "logdensity(x)"

        def value(x: Tree) -> jax.Array:
            return scalar(signature, self.logdensity, x, *rest, dtype=float)

        if not self.differentiated:
            return Point(position, value(position), None)
        height, slopes = call(f"The gradient of {signature}", jax.value_and_grad(value), position)
        gradient = flatten(slopes)[0]
        # Any drift leaves the kernels exact. Rejecting a NaN gradient, as jnp.where can give on
        # a whole region, would cut that region out of the target.
        return Point(position, height, jnp.where(jnp.isfinite(gradient), gradient, 0))


class Sampler(Chain):
    """A chain of Points. Its `init` gives a position, and `f` sees only the position."""

    target: Target = dataclasses.field(kw_only=True)

    def start(self, key: jax.Array) -> Point:
        position = self.init
        if callable(position):
            position = call("init(key, params)", position, key, self.params)
            trees.require_numbers(position, "init(key, params)")
        if not any(np.size(leaf) for leaf in jax.tree.leaves(position)):
            raise ModelError(f"init must give at least one number, not {position!r}.")
        return self.target.at(as_floats(position), self.params)

    def as_state(self, state: Tree, source: str) -> Point:
        if not isinstance(state, Point):
            state = self.target.at(as_floats(state), self.params)
        return super().as_state(state, source)

    def visible(self, state: Point) -> Tree:
        return state.position

    def fault(self, state: Point) -> jax.Array:
        # No kernel accepts such a point, so it can only be a start.
        return status_if(jnp.isfinite(state.logdensity), Status.OK, Status.BAD_START)


def sampler(
    make_kernel: Callable[[Target], Any],
    logdensity: Callable[..., Any],
    init: Any,
    params: dict[str, Tree] | None,
    settings: dict[str, Tree],
    *,
    differentiated: bool,
) -> Chain:
    """A checked chain, whose params are the kernel's settings together with the user's."""
    require_function("logdensity", logdensity, "of the position")
    require_free(params, settings)
    if isinstance(settings["scale"], list) and not isinstance(init, list):
        settings = settings | {"scale": np.asarray(settings["scale"])}
    trees.require_numbers(settings["scale"], "scale")
    target = Target(logdensity, params is not None, differentiated)
    kernel = make_kernel(target)
    step, coupled_step = Reporting(kernel.step, differentiated), Reporting(kernel.coupled_step)
    chain = Sampler(init, step, settings | (params or {}), coupled_step, target=target)
    _require_scale(chain)
    if not callable(init):
        _require_start(chain)
    return chain


def require_free(params: dict[str, Tree] | None, settings: Iterable[str]) -> None:
    """Refuse a user's params that are not a dict, or that take the name of a kernel's setting."""
    if params is not None:
        require_instance("params", params, dict, "a dict")
        if taken := sorted(params.keys() & settings):
            raise ArgumentError(f"The kernel has a parameter {taken[0]!r}. Give yours a new name.")


def _start(chain: Sampler) -> Point:
    return chain.start(jax.random.key(0, impl=GENERATOR))


@jax.jit
def _first_logdensity(chain: Sampler) -> jax.Array:
    return detached(lambda: _start(chain).logdensity)


def _require_scale(chain: Sampler) -> None:
    scale = chain.params["scale"]
    factor = jax.eval_shape(lambda: Scale.of(scale, _start(chain).position)).factor
    if is_traced(scale):
        return
    if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(scale)):
        raise ArgumentError(f"scale must be finite, not {scale!r}.")
    if factor.ndim == 2:
        if np.linalg.slogdet(np.asarray(scale))[0] == 0:
            raise ArgumentError("scale is a singular matrix, so some directions would never move.")
    elif not all(np.greater(leaf, 0).all() for leaf in jax.tree.leaves(scale)):
        raise ArgumentError(f"scale must be above 0, not {scale!r}.")


def _require_start(chain: Sampler) -> None:
    height = _first_logdensity(fresh_views(chain))
    if is_traced(height) or np.isfinite(height):
        return
    # Runs are in float64, where a density that overflows in float32 may be fine.
    with usual_precision():
        precise = float(_first_logdensity(fresh_views(chain)))
    if not np.isfinite(precise):
        raise ModelError(
            f"logdensity is {precise} at init, so the chain cannot start there. Start at a point "
            "where the target's density is positive and finite."
        )
