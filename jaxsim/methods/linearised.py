"""A smooth formula in the means of a method's draws, as a method of its own.

A replication gives the formula's tangent at a pilot's means, evaluated at its own draw. So a run's
goals and checks see the errors that matter: those of the formula. Afterwards `restated` puts the
formula at the run's own means in place of the tangent, and the pilot has no part in the answer.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from jaxsim.core import trees
from jaxsim.core.keys import GENERATOR, Keys
from jaxsim.core.method import Draw, Method
from jaxsim.core.node import Node
from jaxsim.core.status import Status
from jaxsim.core.tracing import trace, usual_precision
from jaxsim.core.trees import Tree
from jaxsim.results.estimate import Estimate
from jaxsim.stats.layout import Layout
from jaxsim.stats.summary import ORDER, Summary
from jaxsim.stats.tally import Tally


class Formula(Node, abc.ABC):
    """What to average over a method's draws, and what to make of the means."""

    def terms(self, draw: Draw) -> Tree:
        """What is averaged."""
        return draw.value, draw.length

    @abc.abstractmethod
    def value(self, means: Tree) -> Tree:
        """The answer, from the means of the terms."""

    def checks(self, means: Tree) -> Tree:
        """Other functions of the means, whose estimates are wanted in order to judge the answer."""
        return None


def ratios(value: Tree, length: Tree) -> Tree:
    """A Draw's value over its length, if it has one. An output with no length reads 0."""
    if length is None:
        return value
    if jax.tree_util.all_leaves([length]):
        length = jax.tree.map(lambda _: length, value)
    return jax.tree.map(lambda y, t: y * (t != 0) / jnp.where(t != 0, t, 1), value, length)


class Linearised(Method[Any]):
    """The tangent to `formula` at `centre`, at the draws of `method`.

    The diagnostic holds the formula's "terms", the tangent to its "checks", and the method's "own"
    value and diagnostic, for its review.
    """

    method: Method[Any]
    formula: Formula
    centre: Tree

    def start(self, keys: Keys) -> Any:
        return self.method.start(keys)

    def advance(self, keys: Keys, carry: Any) -> Any:
        return self.method.advance(keys, carry)

    def status(self, carry: Any) -> jax.Array:
        return self.method.status(carry)

    def result(self, carry: Any) -> Draw:
        draw = self.method.result(carry)
        return self._tangent(self.formula.terms(draw), draw, draw.steps)

    def _tangent(self, terms: Tree, own: Draw, steps: jax.Array) -> Draw:
        terms = jax.tree.map(lambda leaf: jnp.asarray(leaf).astype(float), terms)
        centre = jax.tree.map(jnp.ones_like, terms) if self.centre is None else self.centre

        def both(means: Tree) -> Tree:
            return self.formula.value(means), self.formula.checks(means)

        value, checks = trees.add(*jax.jvp(both, (centre,), (trees.subtract(terms, centre),)))
        reviewed = None if own.diagnostic is None else (own.value, own.diagnostic)
        return Draw(value, steps, diagnostic={"terms": terms, "checks": checks, "own": reviewed})

    def uncentred(self) -> Self:
        """With a stand-in for the centre, so that a pilot can share the run's program."""
        blank = self._replace(centre=None)
        with usual_precision():
            draw = trace(lambda: blank(jax.random.key(0, impl=GENERATOR)))[1]
        ones = jax.tree.map(lambda leaf: np.ones(leaf.shape), draw.diagnostic["terms"])
        return self._replace(centre=ones)

    def centred(self, pilot: Estimate) -> Self:
        """At the means of a run."""
        centre = jax.tree.map(np.asarray, seen(pilot._tally, "terms").mean)
        return self._replace(centre=centre, _chosen=("centre",))

    def restated(self, tally: Tally) -> Tally:
        """A run's tally, moved and scaled to what the delta method gives at the run's own means.

        Past 512 terms their covariance is not kept, and the scale stays as the pilot set it.
        """
        terms, old = seen(tally, "terms"), tally.summary
        covariance = terms._tally.summary.covariance
        with usual_precision():
            found = _value_and_slope(self.formula, terms.mean, covariance is not None)
            mean, slope = jax.tree.map(lambda leaf: np.array(leaf, np.float64), found)
        scale = np.ones_like(mean)
        if covariance is not None:
            variance = ((slope @ covariance) * slope).sum(axis=1)
            # Where the terms cancel to rounding, only the tangent has kept its digits.
            known = (variance > 1e-10 * (slope**2 @ np.diag(covariance))) & (old.stderr > 0)
            scale[known] = np.sqrt(variance[known]) / old.stderr[known]
        summary = Summary(
            old.count,
            mean,
            old.sums * scale ** np.arange(ORDER + 1)[:, None, None],
            None if old.products is None else old.products * np.outer(scale, scale),
            (old.extremes - old.mean[:, None]) * scale[:, None] + mean[:, None],
        )
        return dataclasses.replace(tally, summary=summary, diagnostic=None)

    def planned_steps(self) -> Any:
        return self.method.planned_steps()

    def explain(self, status: Status) -> str:
        return self.method.explain(status)

    def tail_remedy(self) -> str:
        return self.method.tail_remedy()

    def enlarged(self, status: Status) -> Self | None:
        larger = self.method.enlarged(status)
        return None if larger is None else self._replace(method=larger)

    def review(self, estimate: Any, diagnostic: Any) -> list[str]:
        if diagnostic.mean["own"] is None:
            return []
        value, own = (_part(diagnostic._tally, lambda tree, i=i: tree["own"][i]) for i in (0, 1))  # type: ignore[misc]
        return self.method.review(value, own)


def seen(tally: Tally, name: str) -> Estimate:
    """The estimate of the "terms" or the "checks" in a run of a Linearised."""
    assert tally.diagnostic is not None
    return _part(tally.diagnostic, lambda tree: tree[name])


def _part(tally: Tally, pick: Callable[[Tree], Tree]) -> Estimate:
    """The estimate of a subtree of some plain means."""
    whole = tally.summary
    places = pick(tally.layout.unflatten(np.arange(len(whole.mean))))
    at = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(places)])
    products = None if whole.products is None else whole.products[np.ix_(at, at)]
    summary = Summary(
        whole.count, whole.mean[at], whole.sums[..., at], products, whole.extremes[at]
    )
    return Estimate(dataclasses.replace(tally, layout=Layout.of(places), summary=summary))


@jax.jit(static_argnums=2)
def _value_and_slope(formula: Formula, means: Tree, sloped: bool) -> tuple[jax.Array, Any]:
    at, unravel = ravel_pytree(trees.as_arrays(means))

    def flat(vector: jax.Array) -> jax.Array:
        return ravel_pytree(trees.as_arrays(formula).value(unravel(vector)))[0]

    return flat(at), jax.jacobian(flat)(at) if sloped else None
