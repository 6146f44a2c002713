"""The steady-state distribution function, by any method (Glynn and Rhee, 2014, section 4)."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxsim.core.arguments import require_instance
from jaxsim.core.calls import scalar
from jaxsim.core.errors import ArgumentError
from jaxsim.core.method import Method, validated
from jaxsim.core.node import Node
from jaxsim.core.trees import Tree
from jaxsim.methods.cycle_sampling.average import StationaryAverage
from jaxsim.methods.regenerative.consecutive import Consecutive
from jaxsim.methods.truncation.contractive import Contractive
from jaxsim.results.distribution import DistributionFunction
from jaxsim.results.estimate import announced
from jaxsim.storage.origin import Identity
from jaxsim.studies.running import run_quietly

_NEGLIGIBLE = 1e-5
_NOT_LIPSCHITZ = (
    "exact_contractive needs a Lipschitz function, and indicators are not. The variance may be "
    "infinite, and the estimate is wrong at an atom. Use exact_harris or regenerative if you can."
)


class Indicators(Node):
    """1{f(state) ≤ x} for each x of a grid. The grid is traced, so a new one does not recompile."""

    f: Callable[[Tree], Tree]
    grid: Any

    def __call__(self, state: Tree) -> jax.Array:
        value = scalar("For a distribution function, f(state)", self.f, state, dtype=float)
        # A comparison would hide a NaN, which must fail the replication.
        return jnp.where(jnp.isnan(value), value, value <= self.grid)


def distribution_function(
    method: Method[Any], grid: ArrayLike, *, seed: Any, **options: Any
) -> DistributionFunction:
    """Estimate P(f ≤ x) in steady state at each x of a grid, with a band and quantiles.

    The method is run with its scalar f replaced by a vector of indicators, so the result has the
    method's own guarantees. With `exact_harris` it is the paper's signed empirical distribution
    function, which is unbiased and converges uniformly. The work of a step grows with the grid.

    Args:
        method: Any method that estimates the steady-state mean of a function f of the state.
        grid: The points x, in rising order. Keep them within the range that f visits.
        seed: As for `run`.
        options: The goal, such as `replications`, and the other options of `run`.

    >>> queue = js.models.mm1(load=0.5)
    >>> method = js.regenerative(queue.chain, queue.f, js.Atom(0.0))
    >>> waits = js.distribution_function(method, np.linspace(0, 6, 25), seed=0, replications=1e5)
    >>> waits.quantile_interval(0.85)  # The truth is 2.41.
    (2.25, 2.5)

    Source: Glynn and Rhee (2014), section 4.
    """
    require_instance("method", method, Method, "a method such as regenerative(chain, f, atom)")
    points = _grid(grid)
    estimate = run_quietly(validated(_with_indicators(method, points)), seed=seed, **options)
    notes = [_NOT_LIPSCHITZ] if isinstance(method, Contractive) else []
    return announced(DistributionFunction.of(estimate, points, *notes))


def _with_indicators(method: Method[Any], grid: np.ndarray) -> Method[Any]:
    if isinstance(method, StationaryAverage):
        return method._replace(sampler=_with_indicators(method.sampler, grid))
    f: Any = getattr(method, "f", None)
    # A method that is told the mean of f would be wrong for any other function.
    if not callable(f) or hasattr(method, "mean"):
        raise ArgumentError(
            "distribution_function needs a method that estimates the steady-state mean of a "
            "function f of the state."
        )
    indicators = Indicators(f, grid)
    if isinstance(method, Consecutive):  # It is centred at a value of its f.
        centred = Consecutive.of(method.chain, indicators, method.regeneration, method.cycles)
        return centred._replace(retuned=_with_saved_centre)
    return method._replace(f=indicators)


def _with_saved_centre(method: Consecutive, saved: Identity) -> Consecutive | None:
    """Release 0.1.0 kept the centre of the scalar f, which is harmless unless it is vast."""
    centre = saved.tree("centre", np.float64(0))
    if centre is None or abs(centre) * np.finfo(saved.dtype).eps > _NEGLIGIBLE:
        return None
    return method._replace(centre=centre)


def _grid(grid: ArrayLike) -> np.ndarray:
    try:
        points = np.array(grid, np.float64)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 1 or not points.size or not np.isfinite(points).all():
        raise ArgumentError("grid must be a list of finite numbers, such as np.linspace(0, 5, 51).")
    if (np.diff(points) <= 0).any():
        raise ArgumentError(
            "The points of grid must rise, with none repeated. np.unique does that."
        )
    return points
