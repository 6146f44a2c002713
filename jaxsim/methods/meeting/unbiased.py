"""Unbiased MCMC: the lagged estimator, with its three lengths checked or chosen."""

import math
from collections.abc import Callable

from jaxsim.core.arguments import between, require_function, whole_number
from jaxsim.core.chain import Chain
from jaxsim.core.method import STEP_LIMIT, validated
from jaxsim.core.trees import Tree
from jaxsim.methods.meeting.lagged import UnbiasedMCMC, require_coupling
from jaxsim.methods.meeting.pilot import PATIENCE, meeting_scale

# The averaged steps, in units of the pilot's meeting time. The warm-up is then a tenth of the work.
_WINDOW = 9


def unbiased_mcmc(
    chain: Chain,
    f: Callable[[Tree], Tree],
    *,
    burn_in: int | None = None,
    horizon: int | None = None,
    lag: int | None = None,
    patience: float = PATIENCE,
    progress: bool | None = None,
) -> UnbiasedMCMC:
    """An unbiased estimate of the steady-state mean, from two copies of a chain that meet.

    Use it for MCMC, or for any aperiodic chain with a `coupled_step`. It averages f over the
    steps from `burn_in` to `horizon`, and corrects the average with a second copy that runs `lag`
    steps behind, until the two meet at time τ. Any three lengths give the right mean, but short
    ones give a large variance. The variance is finite if τ has a geometric tail and f has more
    than two moments. A pair that has not met by `max_steps` is an error.

    A replication costs max(horizon, τ) + τ − lag transitions, and `Draw.extra["meeting_time"]`
    is τ. The method's `burn_in`, `horizon` and `lag` are the lengths in use.

    Args:
        chain: The chain. The two copies start from independent draws of its `init`.
        f: The function of the state whose mean is wanted.
        burn_in: The first step in the average, k.
        horizon: The last step in the average, m.
        lag: L. It is 1 by default if `burn_in` and `horizon` are given. If either is not, a pilot
            of 256 pairs finds the number of steps q within which 99% meet. The lengths not given
            become k = L = q, and an average over about 9q steps. No run shares the pilot's keys.
        patience: The seconds that a pilot may take while most of its pairs stay apart. Past that
            it gives up, with what it saw. With `math.inf` it tries every lag up to about 30,000.
        progress: Show the pilot's progress. By default a long one does, in a terminal or notebook.

    >>> chain = js.mcmc.random_walk(lambda x: -(x**2) / 2, init=5.0, scale=2.0)
    >>> method = js.unbiased_mcmc(chain, lambda x: x**2, burn_in=30, horizon=300, lag=30)
    >>> round(js.run(method, seed=0, replications=10_000).mean, 1)
    1.0

    Source: Jacob, O'Leary and Atchadé (2020); for the lag, Biswas, Jacob and Vanetti (2019).
    """
    require_coupling(chain, "unbiased_mcmc")
    require_function("f", f, "of the state")
    if burn_in is not None:
        burn_in = whole_number("burn_in", burn_in, 0, STEP_LIMIT)
    if horizon is not None:
        horizon = whole_number("horizon", horizon, burn_in or 0, STEP_LIMIT)
    if lag is not None:
        lag = whole_number("lag", lag, 1, STEP_LIMIT)
    if patience != math.inf:
        patience = between("patience", patience)
    method = validated(UnbiasedMCMC(chain, f, burn_in or 0, horizon or 0, lag or 1))
    if burn_in is not None and horizon is not None:
        return method

    return with_lengths(method, meeting_scale(chain, patience, progress), burn_in, horizon, lag)


def with_lengths(
    method: UnbiasedMCMC,
    scale: int,
    burn_in: int | None = None,
    horizon: int | None = None,
    lag: int | None = None,
) -> UnbiasedMCMC:
    """The method with the lengths that are given, and the rest set by a pilot's meeting time."""
    given = {"burn_in": burn_in, "horizon": horizon, "lag": lag}
    chosen = tuple(name for name, length in given.items() if length is None)
    lag = lag or scale
    if burn_in is None:
        burn_in = scale if horizon is None else min(scale, horizon // 2)
    if horizon is None:
        # A whole number of lags, which is right even if the chain has a period that divides one.
        lags = -(-_WINDOW * max(scale, burn_in) // lag)
        horizon = min(burn_in + lags * lag - 1, STEP_LIMIT)
    return method._replace(burn_in=burn_in, horizon=horizon, lag=lag, _chosen=chosen)
