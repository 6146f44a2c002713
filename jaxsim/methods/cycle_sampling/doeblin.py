"""Chains with P^m(x, ·) ≥ λφ(·) for every x (Asmussen, Glynn and Thorisson, 1992, section 5).

Such a chain regenerates with the same chance λ at each of its attempts, m steps apart. With Q
the residual kernel, its stationary law is Σ_k λ(1 − λ)^k φQ^k.
"""

import abc
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsim import random
from jaxsim.core import trees
from jaxsim.core.arguments import between, one_of, whole_number
from jaxsim.core.chain import Chain, require_discrete
from jaxsim.core.errors import ArgumentError
from jaxsim.core.keys import Keys, coin
from jaxsim.core.method import Draw, validated
from jaxsim.core.regeneration import Minorization, Mixture, Regeneration, Split, require_probability
from jaxsim.core.status import Status, ok_if
from jaxsim.core.trees import Tree, is_traced
from jaxsim.finite.accelerated import minorization
from jaxsim.finite.chain import FiniteChain
from jaxsim.finite.rules import splitting_of
from jaxsim.methods.cycle_sampling.age import Age, Aged
from jaxsim.methods.cycle_sampling.search import CycleSampler, Search, Stay, require_cycles


class Doeblin(Regeneration):
    """A rule whose attempts are evenly spaced, and all succeed with the same chance."""

    @abc.abstractmethod
    def chance(self, chain: Chain) -> Any:
        """λ."""

    def period(self, chain: Chain) -> Any:
        """m, the time from one attempt to the next."""
        return 1

    def opens(self, state: Tree, watch: Tree) -> Any:
        """Whether an attempt begins here."""
        return True


class Thinned(Doeblin):
    """A Mixture with λ(x) ≥ λ, whose regenerations count with probability λ / λ(x)."""

    rule: Mixture
    weight: float

    def chance(self, chain: Chain) -> Any:
        return self.weight

    def begin(self, key: jax.Array, chain: Chain) -> Tree:
        return self.rule.begin(key, chain)

    def move(
        self, step_key: jax.Array, coin_key: jax.Array, chain: Chain, state: Tree, watch: Tree
    ) -> Split:
        mixing_key, thinning_key = random.split(coin_key)
        move, heads, _ = self.rule.move(step_key, mixing_key, chain, state, None)
        share = self.weight / self.rule.chance(chain, state)
        return Split(require_probability(move, share), heads & coin(thinning_key, share))


class Constant(Doeblin):
    """A Minorization whose λ(x) is stated to be λ everywhere. It also counts steps modulo m."""

    rule: Minorization
    weight: float

    def chance(self, chain: Chain) -> Any:
        return self.weight

    def period(self, chain: Chain) -> Any:
        return self.rule.order

    def opens(self, state: Tree, watch: Tree) -> Any:
        return watch[1] == 0

    def begin(self, key: jax.Array, chain: Chain) -> Tree:
        return self.rule.begin(key, chain)

    def watch(self, state: Tree) -> Tree:
        return self.rule.watch(state), jnp.int32(0)

    def move(
        self, step_key: jax.Array, coin_key: jax.Array, chain: Chain, state: Tree, watch: Tree
    ) -> Split:
        split = self.rule.move(step_key, coin_key, chain, state, watch[0])
        phase = jnp.where(watch[1] + 1 == self.rule.order, 0, watch[1] + 1)
        return split._replace(watch=(split.watch, phase))


class GeometricAge(Age):
    """Example 7.4: a geometric number of failed attempts, and a uniform part of one more."""

    rule: Doeblin

    def step(self, key: jax.Array, chain: Chain, state: Tree) -> tuple[Tree, jax.Array, Any]:
        level, part = random.uniform(key, (2,))
        failures = jnp.floor(jnp.log(level) / jnp.log1p(-self.rule.chance(chain)))
        return None, (failures + part) * self.rule.period(chain), True


class Direct(CycleSampler):
    """The state from which the first successful attempt began.

    Before it come a geometric number of failures, each a move by Q. Success has the same chance
    from every state, so it says nothing about that state.
    """

    regeneration: Doeblin

    def advance(self, keys: Keys, search: Search) -> Search:
        state, watch, zero = search.state, search.watch, jnp.zeros(())
        here = self.note(Stay(state, zero, zero, state))
        split = self.regeneration.move(keys.fresh(0), keys.fresh(1), self.chain, state, watch)
        return search._replace(
            state=split.move.state,
            watch=split.watch,
            found=trees.select(self.regeneration.opens(state, watch), here, search.found),
            steps=search.steps + 1,
            status=ok_if(split.regenerated, split.move.fault),
        )

    def result(self, search: Search) -> Draw:
        draw = super().result(search)
        if isinstance(self.regeneration, Constant):
            return draw._replace(diagnostic=search.steps.astype(float))
        return draw

    def review(self, estimate: Any, steps: Any) -> list[str]:
        if not isinstance(rule := self.regeneration, Constant):
            return []
        # weight × attempts has mean 1 and variance 1 − weight. The 6/n allows for its skew.
        count, attempts = steps.replications, steps.mean / rule.rule.order
        allowed = 4 * math.sqrt((1 - rule.weight) / count) + 6 / count
        if abs(rule.weight * attempts - 1) <= allowed:
            return []
        return [
            f"Attempts at regeneration succeeded at a rate of {1 / attempts:.4g}, not at "
            f"weight={rule.weight:g}. The draws are exact only if the chance is the same from "
            "every state: probability(x, y, params) must be weight × φ(dy) / P(x, dy)."
        ]

    def explain(self, status: Status) -> str:
        if status == Status.BAD_PROBABILITY and isinstance(self.regeneration, Thinned):
            return (
                "reached a state at which the Mixture's weight is above 1, or below the stated "
                f"weight={self.regeneration.weight:g}. State a weight that holds at every state."
            )
        if status != Status.MAX_STEPS:
            return super().explain(status)
        return (
            "reached max_steps before it regenerated. Raise max_steps if the weight is very "
            "small. Otherwise the minorization does not hold at every state."
        )


def stationary_doeblin(
    chain: Chain,
    f: Callable[[Tree], Tree],
    regeneration: Regeneration,
    *,
    weight: float | None = None,
    algorithm: str = "direct",
) -> CycleSampler:
    """Exact draws from the steady state, when P^m(x, ·) ≥ λφ(·) at every state x.

    `Draw.value` is f at a stationary state, and `Draw.extra["state"]` is that state.

    Args:
        chain: The chain.
        f: The function of the state.
        regeneration: A `Mixture` whose own weight is at least λ everywhere, which is checked at
            each step. Or a `Minorization` of order m whose probability is λφ(dy) / P^m(x, dy),
            with the same λ at every x; a direct run warns if its cycles contradict that, and
            "age" takes it on trust. On a FiniteChain λ may vary, as in `finite.minorization`.
        weight: λ. It may be left out for a Minorization of a FiniteChain, and for the rule of
            `models.loss_system`.
        algorithm: "direct" is a draw from φ and a geometric number of residual moves, and costs
            m/λ transitions on average. "age" is the paper's way, `stationary_from_age` with a
            geometric age, whose mean cost is infinite.

    >>> def rest(key, x, p):
    ...     return x + 1
    >>> rule = js.Mixture(start=lambda key, p: 0, weight=lambda x, p: 0.25, residual=rest)
    >>> chain = js.Chain(0, lambda key, x, p: jnp.where(js.random.bernoulli(key, 0.25), 0, x + 1))
    >>> sampler = js.stationary_doeblin(chain, lambda x: x, rule, weight=0.25)
    >>> round(js.run(sampler, seed=0, replications=1_000_000).mean, 1)
    3.0

    Source: Asmussen, Glynn and Thorisson (1992), Example 7.4.
    """
    require_cycles(chain, f, regeneration)
    rule = _as_doeblin(chain, regeneration, weight)
    if one_of("algorithm", algorithm, ("direct", "age")) == "direct":
        return validated(Direct(chain, f, rule))
    return validated(Aged(chain, f, rule, GeometricAge(rule)))


def doeblin_burn_in(weight: float, *, distance: float, order: int = 1) -> int:
    """The steps after which a chain is within `distance` of stationarity, from any start.

    It is the least n with (1 − λ)^⌊n/m⌋ < ε, for a chain with P^m(x, ·) ≥ λφ(·) at every x.
    The distance is the largest error in the probability of an event. φ need not be known.

    >>> js.studies.doeblin_burn_in(0.5, distance=0.001, order=3)
    30

    Source: Asmussen, Glynn and Thorisson (1992), Theorem 5.1.
    """
    weight, order = _weight(weight), whole_number("order", order)
    distance = between("distance", distance, 0, 1)
    if weight == 1:
        return order
    # The nudge settles an exact tie, which rounding could put on either side, as the theorem does.
    return order * (math.floor(math.log(distance) / math.log1p(-weight) * (1 + 1e-14)) + 1)


def _as_doeblin(chain: Chain, rule: Regeneration, weight: float | None) -> Doeblin:
    if isinstance(rule, Doeblin):
        if weight is not None:
            raise ArgumentError("This regeneration rule knows its own weight. Leave weight out.")
        return rule
    require_discrete(chain, "stationary_doeblin")
    if isinstance(rule, Mixture):
        return Thinned(rule, _weight(weight))
    if isinstance(rule, Minorization) and rule.small_set is None:
        if isinstance(chain, FiniteChain) and not is_traced(chain, rule, weight):
            return _evened(chain, rule, weight)
        return Constant(rule, _weight(weight))
    raise ArgumentError(
        "stationary_doeblin needs a Mixture, or a Minorization without a small_set: a rule under "
        "which the chain may regenerate from every state."
    )


def _evened(chain: FiniteChain, rule: Minorization, weight: float | None) -> Constant:
    """The rule with the same φ and one λ for all states, which the matrix makes possible."""
    splitting = splitting_of(chain, rule)
    if not splitting.weights.all():
        raise ArgumentError(
            f"The rule cannot regenerate from state {splitting.weights.argmin()}, and "
            "stationary_doeblin needs it to from every state. Try a higher order, or a start law "
            "in proportion to the least entry in each column of that power of the matrix."
        )
    weight = min(float(splitting.weights.min()), 1.0) if weight is None else _weight(weight)
    weights = np.full(chain.states, weight)
    return Constant(minorization(chain, splitting.start, weights=weights, order=rule.order), weight)


def _weight(weight: Any) -> float:
    weight = between("weight", weight)
    if not isinstance(weight, jax.core.Tracer) and weight > 1:
        raise ArgumentError(f"weight is a probability, so it cannot be {weight!r}.")
    return weight
