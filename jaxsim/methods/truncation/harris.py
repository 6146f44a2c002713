"""Exact estimation for Harris recurrent chains (Glynn and Rhee, 2014, section 3)."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsim.core import trees
from jaxsim.core.arguments import one_of, require_function, whole_number
from jaxsim.core.chain import Chain, require_discrete
from jaxsim.core.errors import ArgumentError
from jaxsim.core.keys import Keys
from jaxsim.core.method import Draw, Method, validated
from jaxsim.core.node import static
from jaxsim.core.regeneration import Minorization, Mixture, Regeneration
from jaxsim.core.status import ok_if
from jaxsim.core.trees import Tree, is_traced
from jaxsim.core.truncation import Truncation, require_truncation
from jaxsim.finite.accelerated import FiniteMinorization
from jaxsim.finite.chain import FiniteChain
from jaxsim.finite.rules import regeneration_for, splitting_of
from jaxsim.methods.truncation.attempts import JointAttempts, Weights
from jaxsim.methods.truncation.differences import Lagged, Terms, either


class Pair(NamedTuple):
    """After trip t: X_t and X′_{t−L}, and what the regeneration rule remembers of each."""

    leading: Tree
    lagged: Tree
    watches: tuple[Tree, Tree]
    terms: Terms
    steps: jax.Array
    status: jax.Array


class Renewals(Lagged[Pair]):
    """Each copy follows the regeneration rule, until both regenerate on the same trip.

    That is τ. If the rule tosses its coin before the move, sharing the coin makes it τ′.
    """

    shared_coin: bool = static()

    def start(self, keys: Keys) -> Pair:
        leading, lagged, terms, status = self.begin(keys)
        watches = self.regeneration.watch(leading), self.regeneration.watch(lagged)
        return Pair(leading, lagged, watches, terms, self._steps(jnp.int32(0)), status)

    def advance(self, keys: Keys, pair: Pair) -> Pair:
        time, rule, chain = keys.trip, self.regeneration, self.chain
        coins = keys.fresh(2), keys.fresh(2 if self.shared_coin else 3)
        ahead = rule.move(keys.fresh(0), coins[0], chain, pair.leading, pair.watches[0])
        behind = rule.move(keys.fresh(1), coins[1], chain, pair.lagged, pair.watches[1])
        lagged, watch = trees.select(
            time > self.lag, (behind.move.state, behind.watch), (pair.lagged, pair.watches[1])
        )
        met = ahead.regenerated & ((time == self.lag) | ((time > self.lag) & behind.regenerated))
        terms = self.add(pair.terms, time, ahead.move.state, lagged, met)
        status = ok_if(met | terms.truncated, either(ahead.move.fault, behind.move.fault))
        return Pair(
            ahead.move.state, lagged, (ahead.watch, watch), terms, self._steps(time), status
        )

    def _steps(self, time: jax.Array) -> jax.Array:
        return 2 * self.regeneration.begin_steps + time + jnp.maximum(time - self.lag, 0)

    def status(self, pair: Pair) -> jax.Array:
        return pair.status

    def result(self, pair: Pair) -> Draw:
        time = (pair.steps + self.lag) // 2 - self.regeneration.begin_steps
        extra = {"meeting_time": time} if self.truncation is None else None
        return Draw(self.value(pair.terms), pair.steps, extra=extra)


def exact_harris(
    chain: Chain,
    f: Callable[[Tree], Tree],
    regeneration: Regeneration | None = None,
    truncation: Truncation | None = None,
    period: int | None = None,
    *,
    coupling: str | None = None,
    weight: Callable[..., Any] | None = None,
) -> Method[Any]:
    """An unbiased estimate of the steady-state mean, for a chain that regenerates.

    Use it when each replication must be unbiased on its own, which a ratio over cycles is not.
    Two copies start from the regeneration rule, one a little ahead, and the differences of f
    between them are summed until they regenerate together. That time τ is
    `Draw.extra["meeting_time"]` when there is no truncation. A replication costs about
    2 min(τ, N) transitions.

    It is unbiased for any positive recurrent Harris chain and bounded f, indicators included.
    Without truncation, the variance is finite if cycle lengths have a finite variance.

    Args:
        chain: The chain. Its `init` plays no part.
        f: The function of the state whose mean is wanted.
        regeneration: An Atom, a Mixture, or a Minorization of any order. For a FiniteChain,
            one is chosen if none is given.
        truncation: The law of the number of levels N. By default N is infinite, which is often
            best. A level is as many steps as the least common multiple of period and order.
        period: The chain's period, or a multiple of it. It is found for a FiniteChain, and else
            taken as 1. f is averaged over a period, where the paper would see one cyclic class.
            If a rule's cycle lengths have a common divisor, it must be a multiple of that too.
        coupling: "independent" is the paper's τ. "improved" is τ′, in which the copies share the
            coin that decides on regeneration, and meet sooner. It is the default, except for a
            Minorization with no `weight`. For an Atom the two are the same.
        weight: For τ′ with a Minorization, `weight(x, params)` is λ(x), the chance that an attempt
            from x succeeds, up to a constant factor. Rules from `finite.minorization` know it.

    >>> queue = js.models.mm1(load=0.5)
    >>> method = js.exact_harris(queue.chain, lambda wait: wait > 1, js.Atom(0.0))
    >>> round(js.run(method, seed=0, replications=2_000_000).mean, 2)
    0.3

    Source: Glynn and Rhee (2014), section 3.
    """
    require_discrete(chain, "exact_harris")
    require_function("f", f, "of the state")
    regeneration = regeneration_for(chain, regeneration)
    # Attempts that follow each other at once can end only at multiples of their length.
    lag = math.lcm(_period(chain, period), regeneration.attempt_steps)
    if truncation is not None:
        require_truncation(truncation)
    if coupling is not None:
        one_of("coupling", coupling, ("independent", "improved"))
    if weight is None and isinstance(regeneration, FiniteMinorization):
        weight = Weights(regeneration.weights)
    if weight is not None:
        require_function("weight", weight, "weight(x, params)")
        if not isinstance(regeneration, Minorization):
            raise ArgumentError("weight is only for a Minorization. Other rules know their own.")
        if coupling != "independent":
            return validated(JointAttempts(chain, f, regeneration, truncation, lag, weight))
    if isinstance(regeneration, Minorization) and coupling == "improved":
        raise ArgumentError(
            "The improved coupling of a Minorization needs weight(x, params): the chance that "
            "an attempt from x succeeds. If that is the same all over the small set, give "
            "small_set to the Minorization, and weight=lambda x, params: 1."
        )
    # With a small set, cycles may have a period of their own, which the lag must allow for.
    spaced = isinstance(regeneration, Minorization) and regeneration.small_set is not None
    if spaced and isinstance(chain, FiniteChain) and not is_traced(chain, regeneration):
        lag = math.lcm(lag, splitting_of(chain, regeneration).span())
    shared_coin = isinstance(regeneration, Mixture) and coupling != "independent"
    return validated(Renewals(chain, f, regeneration, truncation, lag, shared_coin))


def _period(chain: Chain, period: Any) -> int:
    """The user's period, checked if the chain's own can be found."""
    known = 1
    if isinstance(chain, FiniteChain) and not chain.traced:
        known = chain.period()
    if period is None:
        return known
    period = whole_number("period", period, 1, 10**8)
    if period % known:
        raise ArgumentError(f"The chain has period {known}, and {period} is not a multiple of it.")
    return period
