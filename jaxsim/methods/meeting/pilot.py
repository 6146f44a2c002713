"""A pilot run that finds how long coupled copies of a chain take to meet."""

import functools
import time
import warnings
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxsim.core import trees
from jaxsim.core.chain import Chain
from jaxsim.core.errors import ArgumentError, ModelError, ReliabilityWarning
from jaxsim.core.keys import derived_seed, replication_key, words
from jaxsim.core.method import Draw, Replication
from jaxsim.core.progress import Bar
from jaxsim.core.status import Status
from jaxsim.core.tracing import detached, fresh_views, usual_precision
from jaxsim.core.trees import is_traced
from jaxsim.methods.meeting.lagged import UnbiasedMCMC

QUANTILE = 0.99
PATIENCE = 30.0
_PAIRS = 256
_FIRST_LAG, _LAST_LAG = 15, 20_000
# A round waits this many lags for its pairs to meet.
_WAIT = 3
# A kernel that has hardly accepted a proposal by this lag is stuck.
_STUCK_LAG, _STUCK_ACCEPTANCE = 1000, 1e-4
# The pilot's keys come from a seed that no whole-number seed of a run leads to.
_PURPOSE = 0x6C6167
_CALL_SECONDS = 0.1


class StuckError(ModelError):
    """A kernel rejects all but a trace of its proposals, so no method can use it."""


class Round(NamedTuple):
    """What the pairs did at one lag. `counts` holds the totals of their diagnostics."""

    lag: int
    waits: np.ndarray
    apart: int
    counts: dict[str, float]
    seconds: float


def meeting_scale(chain: Chain, patience: float = PATIENCE, progress: bool | None = None) -> int:
    """The coupled steps within which 99% of pairs meet, when the lag is about as long.

    At a short lag, copies from one start can meet long before either is near the steady state.
    So the lag is raised until the quantile stops outgrowing it. A pair that is still apart
    counts as longer than all the rest, and the pilot affects only the variance of later runs.
    """
    if is_traced((chain, jnp.zeros(()))):
        raise ArgumentError(
            "A pilot runs on the host, so inside jit or vmap, give both burn_in and horizon."
        )
    if known := getattr(chain, "meeting_time", None):
        return int(known)
    lag, spent = _FIRST_LAG, 0.0
    with Bar(progress) as bar, usual_precision():
        while True:
            seen = _round(chain, lag, bar)
            spent += seen.seconds
            scale = int(np.quantile(seen.waits, QUANTILE, method="higher"))
            # Copies that are equal because neither has left the start have not met.
            moved = seen.counts["parted"] >= _PAIRS / 10
            if scale <= 2 * lag and moved:
                return max(scale, 1)
            _require_acceptance(seen, moved)
            if lag >= _LAST_LAG and scale <= 2 * lag:
                warnings.warn(_motionless(seen), ReliabilityWarning, stacklevel=3)
                return max(scale, 1)
            if lag >= _LAST_LAG:
                raise ModelError(_failure(seen))
            if _unpromising(seen) and spent + _WAIT * seen.seconds > patience:
                raise ModelError(
                    f"{_failure(seen)} The pilot gave up after {spent:.0f} s. To let it go on, "
                    "raise the patience of unbiased_mcmc."
                )
            lag = scale if moved else _WAIT * lag


def _unpromising(seen: Round) -> bool:
    """Whether the pairs are far from meeting, after more steps than a well-set kernel needs."""
    return (seen.lag > 100 and seen.apart == _PAIRS) or (
        seen.lag > 1000 and seen.apart > _PAIRS / 20
    )


def _require_acceptance(seen: Round, moved: bool) -> None:
    proposals, accepted = seen.counts.get("proposals", 0), seen.counts.get("accepted", 0)
    hopeless = accepted == 0 or (
        seen.lag >= _STUCK_LAG and accepted < _STUCK_ACCEPTANCE * proposals
    )
    if proposals and seen.lag > _FIRST_LAG and (hopeless or (seen.lag >= _STUCK_LAG and not moved)):
        raise StuckError(
            f"In the pilot run, the kernel accepted {accepted:,.0f} of {proposals:,.0f} proposals, "
            "so the chains are stuck, and copies that have not moved have not met. Its steps are "
            "too long for the target's narrowest direction: lower step_size or scale, or let "
            "js.mcmc.tuned set them."
        )


def _motionless(seen: Round) -> str:
    return (
        f"In the pilot run, only {seen.counts['parted']:.0f} of {_PAIRS} pairs moved in "
        f"{seen.lag:,} steps. Unless the start is absorbing, the chain is stuck there, and the "
        "estimate will be wrong. If step rejects its proposals, make them smaller."
    )


def _failure(seen: Round) -> str:
    outcome = (
        f"In the pilot run, {seen.apart} of {_PAIRS} pairs had not met after "
        f"{_WAIT * seen.lag:,} coupled steps."
    )
    if not (proposals := seen.counts.get("proposals")):
        return (
            f"{outcome} Check that coupled_step can make two states exactly equal, and that the "
            "chain has no period. If it only mixes slowly, give burn_in and horizon."
        )
    return (
        f"{outcome} The kernel accepted {seen.counts['accepted'] / proposals:.1%} of its "
        f"proposals, and {seen.counts['divergent']:,.0f} diverged. Most likely its steps do not "
        "suit the target's scales, which js.mcmc.tuned finds, or the target has modes far apart. "
        "If it only mixes slowly, give burn_in and horizon."
    )


def _round(chain: Chain, lag: int, bar: Bar) -> Round:
    """Run the pairs at one lag, in calls that are short enough for a bar and for Ctrl-C."""
    method = fresh_views(UnbiasedMCMC(chain, None, burn_in=0, horizon=0, lag=lag))
    pairs = _begin(method, replication_key(derived_seed(0, _PURPOSE), np.arange(_PAIRS)))
    # The first call may compile, which is no part of the time that a round takes.
    pairs, draws = _advance(method, pairs, 0)
    trip, block, seconds = 0, 4, 0.0
    while ((draws := jax.device_get(draws)).status == Status.RUNNING).any():
        met = (draws.status == Status.OK).sum()
        bar.show(trip / ((_WAIT + 1) * lag), f"pilot at lag {lag:,}: {met} of {_PAIRS} pairs met")
        began, trip = time.perf_counter(), trip + block
        pairs, draws = jax.block_until_ready(_advance(method, pairs, trip))
        seconds += (taken := time.perf_counter() - began)
        block *= 2 if taken < _CALL_SECONDS else 1
    if (failed := draws.status[draws.status > Status.MAX_STEPS]).size:
        raise ModelError(f"A pair in the pilot run {method.explain(Status(failed[0]))}")
    ended = draws.status == Status.OK
    counts = {name: float(each.sum()) for name, each in draws.diagnostic.kernel_counts.items()}
    waits = np.where(ended, draws.value - lag, _WAIT * lag)
    return Round(lag, waits, int((~ended).sum()), counts, seconds)


@jax.jit
def _begin(method: UnbiasedMCMC, keys: jax.Array) -> Replication:
    begin = functools.partial(Replication.begin, trees.as_arrays(method))
    return detached(lambda: jax.vmap(lambda key: begin(*words(key)))(keys))


@jax.jit
def _advance(method: UnbiasedMCMC, pairs: Replication, trip: int) -> tuple[Replication, Draw]:
    """Take the pairs as far as a trip. The lag is traced, so all the rounds share one program."""
    method = trees.as_arrays(method)
    cap = (1 + 2 * _WAIT) * method.lag

    def advance(pair: Replication) -> tuple[Replication, Draw]:
        pair = jax.lax.while_loop(
            lambda now: (now.status(method, cap) == Status.RUNNING) & (now.keys.trip < trip),
            lambda now: now.advance(method),
            pair,
        )
        return pair, pair.draw(method, cap)

    return detached(lambda: jax.vmap(advance)(pairs))
