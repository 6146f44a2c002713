"""The lagged, time-averaged coupling estimator H(k, m, L).

X runs L steps ahead of Y, and τ is the first t at which X_t = Y_{t−L}. Then

    (m − k + 1) H = Σ_{t=k..m} f(X_t) + Σ_{t=k+L..τ−1} v_t (f(X_t) − f(Y_{t−L})).

The first sum is the usual average, and the second removes its bias.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxsim.core import trees
from jaxsim.core.calls import call
from jaxsim.core.chain import Chain, require_discrete
from jaxsim.core.errors import ArgumentError, ModelError
from jaxsim.core.keys import Keys
from jaxsim.core.method import Draw, Method
from jaxsim.core.status import Status, ok_if, status_if
from jaxsim.core.sums import Sum
from jaxsim.core.trees import Tree, is_traced
from jaxsim.finite.chain import FiniteChain
from jaxsim.methods import reporting
from jaxsim.methods.reporting import Report, Reporting

_COUPLED_STEP = "coupled_step(key, x, y, params)"
_NOT_YET = 0


class Pair(NamedTuple):
    """X_t and Y_{t−L}. Y waits at its start until t = L, and is left behind after τ.

    `total` holds the sums for the whole window, and for its first eighth. `counts` is a kernel's
    own account of X. `parted` is whether X has ever differed from Y, and is kept only with no f.
    """

    leading: Tree
    lagged: Tree
    total: Sum
    counts: Sum | None
    parted: jax.Array | None
    meeting_time: jax.Array
    steps: jax.Array
    fault: jax.Array


class UnbiasedMCMC(Method[Pair]):
    """See `unbiased_mcmc`. With no `f`, a replication's value is its meeting time.

    With a `centre`, a value near the mean of f, the diagnostic also holds the variance of f.
    """

    chain: Chain
    f: Callable[[Tree], Tree] | None
    burn_in: int
    horizon: int
    lag: int
    centre: Tree = None

    @property
    def steady(self) -> bool:  # type: ignore[override]
        return self.f is not None

    def tail_remedy(self) -> str:
        return "" if self.f is None else "give unbiased_mcmc a longer burn_in and lag"

    def start(self, keys: Keys) -> Pair:
        x, y = self.chain.start(keys.fresh(0)), self.chain.start(keys.fresh(1))
        total = self._averaged(Sum.zero([self._observe(x)] * 2), keys.trip, x)
        counts = reporting.first_counts(self.chain, copies=2) if self._reports else None
        parted = ~trees.equal(x, y) if self.f is None else None
        unmet, fault = jnp.int32(_NOT_YET), self._fault(x, y)
        return Pair(x, y, total, counts, parted, unmet, jnp.int32(0), fault)

    def advance(self, keys: Keys, pair: Pair) -> Pair:
        time = keys.trip
        apart = (time >= self.lag) & (pair.meeting_time == _NOT_YET)
        # Most trips move one chain, and the engine skips the other branch when no lane needs it.
        moved = jax.lax.cond(
            apart, lambda: self._move_both(keys, pair), lambda: self._move_leading(keys, pair)
        )
        if pair.parted is not None:
            moved = moved._replace(parted=pair.parted | ~trees.equal(moved.leading, moved.lagged))
        return moved._replace(
            total=self._averaged(moved.total, time, moved.leading),
            steps=pair.steps + 1 + (apart & (time > self.lag)),
        )

    def _move_leading(self, keys: Keys, pair: Pair) -> Pair:
        move, report = reporting.reported_move(self.chain, keys.fresh(), pair.leading)
        counts = reporting.counted(pair.counts, report, keys.trip > self.burn_in)
        return pair._replace(leading=move.state, counts=counts, fault=move.fault)

    def _move_both(self, keys: Keys, pair: Pair) -> Pair:
        time = keys.trip
        # When Y stays put, as at t = L or in a lane that vmap drags through this branch, X is
        # coupled with itself: the case in which a rejection loop has nothing to do.
        moves = (time > self.lag) & (pair.meeting_time == _NOT_YET)
        partner = trees.select(moves, pair.lagged, pair.leading)
        x, y, report = self._coupled_step(keys.fresh(), pair.leading, partner)
        y = trees.select(moves, y, pair.lagged)
        met = trees.equal(x, y)
        difference = trees.subtract(self._observe(x), self._observe(y))
        weights = [correction_weight(time, self.burn_in, end, self.lag) for end in self._ends()]
        corrections = [trees.scale(difference, weight) for weight in weights]
        total = trees.select(~met & (weights[0] > 0), pair.total.plus(corrections), pair.total)
        counts = reporting.counted(pair.counts, report, time > self.burn_in, copies=1 + moves)
        met_at = jnp.where(met, time, _NOT_YET)
        return Pair(x, y, total, counts, pair.parted, met_at, pair.steps, self._fault(x, y))

    def status(self, pair: Pair) -> jax.Array:
        time = pair.steps - (pair.meeting_time - self.lag)
        return ok_if((pair.meeting_time != _NOT_YET) & (time >= self.horizon), pair.fault)

    def result(self, pair: Pair) -> Draw:
        if self.f is None:
            seen = reporting.diagnostic(None, pair.counts, parted=pair.parted)
            return Draw(pair.meeting_time.astype(float), pair.steps, diagnostic=seen)
        sums = zip(pair.total.total, self._ends(), strict=True)
        (value, squares), (early, _) = (
            trees.divide(total, end - self.burn_in + 1) for total, end in sums
        )
        spread = None
        if self.centre is not None:
            spread = {"within": trees.subtract(squares, self._squares(value))}
        seen = reporting.diagnostic(trees.subtract(early, value), pair.counts, spread)
        return Draw(value, pair.steps, extra={"meeting_time": pair.meeting_time}, diagnostic=seen)

    def review(self, estimate: Any, seen: Any) -> list[str]:
        if self.f is None:
            return []
        return reporting.reviewed(
            estimate,
            seen,
            "The first eighth of the window and the whole give different estimates, so the "
            "interval may miss. Most likely, rare pairs that meet late carry a correction that "
            "this run has not seen: raise burn_in and lag, or leave them to the pilot, and start "
            "the chains far apart. Or the chain has a period: make horizon − burn_in + 1 a "
            "multiple of lag.",
        )

    def planned_steps(self) -> Any:
        # The larger of the two, for Python's ints and for traced ones.
        return self.horizon + (self.lag > self.horizon) * (self.lag - self.horizon)

    def explain(self, status: Status) -> str:
        if status == Status.NOT_FINITE:
            hint = " A rejection coupling also fails this way if its densities are not normalised."
            return super().explain(status) + hint
        if status != Status.MAX_STEPS:
            return super().explain(status)
        return (
            "reached max_steps before its two chains had met and passed the horizon. Leaving it "
            "out would bring the bias back. Check that coupled_step can make two states exactly "
            "equal, and that the chain has no period. If it only mixes slowly, raise max_steps."
            + " js.mcmc.tuned sets a kernel's steps to suit its target."
            * self._reports
        )

    @property
    def _reports(self) -> bool:
        return isinstance(self.chain.coupled_step, Reporting)

    def _observe(self, state: Tree) -> Tree:
        if self.f is None:
            return None
        value = self.chain.observe(self.f, state)
        return value, None if self.centre is None else self._squares(value)

    def _squares(self, value: Tree) -> Tree:
        return jax.tree.map(jnp.square, trees.subtract(value, self.centre))

    def _averaged(self, total: Sum, time: jax.Array, x: Tree) -> Sum:
        value = self._observe(x)
        terms = [
            trees.select((self.burn_in <= time) & (time <= end), value, trees.zeros_like(value))
            for end in self._ends()
        ]
        return total.plus(terms)

    def _ends(self) -> tuple[Any, Any]:
        """The last steps of the window, and of its first eighth."""
        return self.horizon, self.burn_in + (self.horizon - self.burn_in) // 8

    def _coupled_step(self, key: jax.Array, x: Tree, y: Tree) -> tuple[Tree, Tree, Report | None]:
        step, arguments = self.chain.coupled_step, (key, x, y, self.chain.params)
        assert step is not None
        if isinstance(step, Reporting):
            both, report = call(_COUPLED_STEP, step.in_full, *arguments)
        else:
            both, report = call(_COUPLED_STEP, step, *arguments), None
        if not isinstance(both, tuple | list) or len(both) != 2:
            raise ModelError(f"{_COUPLED_STEP} must return the two next states, as a tuple.")
        first, second = (trees.cast_like(each, x, _COUPLED_STEP) for each in both)
        return first, second, report

    def _fault(self, x: Tree, y: Tree) -> jax.Array:
        first = self.chain.fault(x)
        return status_if(first != Status.OK, first, self.chain.fault(y))


def correction_weight(time: Any, burn_in: Any, horizon: Any, lag: Any) -> jax.Array:
    """v_t: how many s in k..m have t among s + L, s + 2L, ..."""
    # ⌈max(L, t − m)/L⌉ − 1, written with a floor.
    too_late = jnp.maximum(time - horizon - 1, 0) // lag
    return jnp.maximum((time - burn_in) // lag - too_late, 0)


def require_coupling(chain: Any, name: str) -> None:
    """Refuse a chain whose copies have no way to meet, or can be seen not to converge."""
    require_discrete(chain, name)
    if chain.coupled_step is None:
        raise ArgumentError(
            f"{name} needs a chain with a coupled_step. The kernels of js.mcmc and FiniteChain "
            "have one. If two copies meet when they share their random numbers, pass "
            "coupled_step=js.random.common_coupling(step) to Chain."
        )
    if isinstance(chain, FiniteChain) and not is_traced(chain.params):
        chain.require_steady_state()
        if (period := chain.period()) > 1:
            raise ModelError(
                f"The chain has period {period}, so its law never converges and {name} does not "
                "apply. Use regenerative or exact_harris, or the lazy chain (I + P)/2, which has "
                "the same stationary law."
            )
