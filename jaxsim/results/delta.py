"""Smooth functions of several means, by the delta method."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxsim.core import trees
from jaxsim.core.arguments import require_function, require_instance
from jaxsim.core.calls import call
from jaxsim.core.errors import ArgumentError, ModelError
from jaxsim.core.tracing import usual_precision
from jaxsim.core.trees import Tree
from jaxsim.results.estimate import Estimate, announced
from jaxsim.stats.checks import listed
from jaxsim.stats.layout import Layout
from jaxsim.stats.summary import MOST_COVARIED, Summary
from jaxsim.stats.tally import Tally

_FUNCTION = "function(means)"
_PROBES = 256
# What the tangent leaves out, as a share of the standard error. This much costs about a point
# of coverage.
_MOST_CURVATURE = 0.25


def delta_method(function: Callable[[Tree], Tree], estimate: Estimate) -> Estimate:
    """The estimate of a smooth function of a run's means: a variance, a ratio, a difference.

    The standard error comes from the function's derivative, by automatic differentiation, and
    from the covariance of the means. It assumes that the function is nearly linear across their
    uncertainty, and warns where it is not. A curved function has a bias of order 1/n.

    Args:
        function: Takes `estimate.mean`, and gives a number, an array or a dict. It is traced by
            JAX, so it uses `jax.numpy`.
        estimate: The result of a run or of `analyze`, with at most 512 outputs. Its warnings
            carry over. To merge runs, do so before this step.

    >>> queue = js.models.mm1(load=0.5)
    >>> method = js.regenerative(queue.chain, lambda w: (w, w**2), queue.regeneration)
    >>> moments = js.run(method, seed=0, replications=2e6)
    >>> deviation = js.delta_method(lambda m: jnp.sqrt(m[1] - m[0] ** 2), moments)
    >>> round(deviation.mean, 1)
    1.7
    """
    require_function("function", function, "of the means")
    require_instance("estimate", estimate, Estimate, "the Estimate of a run")
    if np.isnan(stderr := _errors(estimate)).any():
        raise ArgumentError(
            "delta_method needs the covariance of the means, from a run of two or more "
            "replications, or from a series that is long enough for an interval."
        )
    try:
        shifts = _probes(stderr, estimate.covariance)
    except AttributeError as error:
        raise ArgumentError(
            f"delta_method needs the covariance of the means. {error} Keep only the outputs that "
            "the function needs."
        ) from None
    layout, value, slope, probed = _evaluate(function, estimate.mean, shifts)
    result = _tangent(estimate, layout, value, slope)
    if (broken := ~np.isfinite(value) | ~np.isfinite(slope).all(axis=1)).any():
        raise ModelError(
            f"{_FUNCTION} or its derivative is not finite in {listed(result._tally, broken)}, at "
            f"the means {estimate.mean}."
        )
    with np.errstate(invalid="ignore", over="ignore"):
        left_out = np.sqrt(((probed - value - shifts @ slope.T) ** 2).mean(axis=0))
    allowed = _MOST_CURVATURE * _errors(result) + 1e-12 * np.abs(value)
    warnings = estimate.warnings
    if (curved := ~(left_out <= allowed)).any():
        warnings += (
            f"The function is far from linear in {listed(result._tally, curved)}, within the "
            "uncertainty of the means, so its interval may miss. Simulate more. If the warning "
            "stays, the function has a kink, a pole or no slope at the true means.",
        )
    return announced(dataclasses.replace(result, warnings=warnings))


def _errors(estimate: Estimate) -> np.ndarray:
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(estimate.stderr)])


def _tangent(estimate: Any, layout: Layout, value: np.ndarray, slope: np.ndarray) -> Estimate:
    """The estimate of the function's tangent. One whose errors are not a tally's makes its own."""
    if hasattr(estimate, "_tangent"):
        return estimate._tangent(layout, value, slope)
    tally = estimate._tally
    summary = _linearised(tally.summary, value, slope)
    return Estimate(Tally(layout, summary, tally.steps, tally.ratio))


def _probes(scale: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """A fixed sample of the errors that the means might have."""
    # Correlations, so that an output of small scale is not lost in the rounding of a large one.
    safe = np.where(scale > 0, scale, 1)
    variances, axes = np.linalg.eigh(covariance / safe / safe[:, None])
    normals = np.random.default_rng(0).normal(size=(_PROBES, len(scale)))
    return (normals * np.sqrt(np.maximum(variances, 0))) @ axes.T * scale


def _evaluate(
    function: Callable[[Tree], Tree], means: Tree, shifts: np.ndarray
) -> tuple[Layout, np.ndarray, np.ndarray, np.ndarray]:
    """The function's layout, and its value, its Jacobian and its values at shifted means."""
    with usual_precision():
        centre, unravel = ravel_pytree(trees.as_arrays(means))

        def structured(vector: jax.Array) -> Tree:
            result = call(_FUNCTION, function, unravel(vector))
            trees.require_numbers(result, f"The result of {_FUNCTION}")
            if not any(jnp.size(leaf) for leaf in jax.tree.leaves(result)):
                raise ModelError(f"{_FUNCTION} must return a number, an array or a dict.")
            return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), result)

        def flat(vector: jax.Array) -> jax.Array:
            return ravel_pytree(structured(vector))[0]

        @jax.jit
        def together(at: jax.Array, shifts: jax.Array) -> tuple[jax.Array, ...]:
            return flat(at), jax.jacobian(flat)(at), jax.vmap(flat)(at + shifts)

        layout = Layout.of(jax.eval_shape(structured, centre))
        value, slope, probed = (np.asarray(x, np.float64) for x in together(centre, shifts))
    return layout, value, slope, probed


@np.errstate(invalid="ignore", over="ignore")
def _linearised(summary: Summary, value: np.ndarray, slope: np.ndarray) -> Summary:
    """The summary that the tangent's values would have had, to the second moments."""
    assert summary.products is not None
    sums = np.full((*summary.sums.shape[:2], len(value)), np.nan)
    # Where the outputs have lengths of their own, the residuals are restated for the longest.
    d, longest = len(summary.mean), summary.lengths.argmax()
    slope = slope * summary.length / (summary.lengths + summary.void)
    sums[0], sums[1] = summary.sums[0, :, longest, None], summary.sums[1] @ slope.T
    weighted = slope @ summary.products[:d, :d]
    sums[2, 0] = (weighted * slope).sum(axis=1)
    products = weighted @ slope.T if len(value) <= MOST_COVARIED else None
    extremes = np.empty((len(value), 0))
    return dataclasses.replace(summary, mean=value, sums=sums, products=products, extremes=extremes)
