"""Draws from ordinary chains, for ArviZ, with a bound on the burn-in bias that they keep."""

import math
import warnings
from typing import Any

import jax
import numpy as np

from jaxsim.core import trees
from jaxsim.core.arguments import whole_number
from jaxsim.core.errors import ModelError, ReliabilityWarning
from jaxsim.core.keys import Keys, derived_seed, replication_key, words
from jaxsim.core.status import EXPLANATIONS, Status
from jaxsim.core.tracing import detached, fresh_views
from jaxsim.core.trees import Tree, dotted
from jaxsim.engine.job import Job
from jaxsim.mcmc.extras import imported
from jaxsim.methods.meeting.lagged import UnbiasedMCMC
from jaxsim.methods.reporting import Report, reported_move
from jaxsim.studies.meetings import meetings_of

_DRAWS, _BOUND = 0x64726177, 0x626F756E
# Chains take so many steps in a call, which keeps Ctrl-C prompt.
_BLOCK = 32
_PAIRS, _MEETING_TIMES, _LARGE_BOUND = 2000, 3, 0.05


def inference_data(job: Job, seed: Any, chains: Any, draws: Any, options: dict[str, Any]) -> Any:
    """What `arviz.from_dict` makes of fresh draws of a job's f."""
    arviz = imported("arviz", "arviz")
    chains, draws = whole_number("chains", chains), whole_number("draws", draws)
    method: Any = job.method
    burn_in, bound = method.burn_in, math.nan
    verdict = "With no coupling that meets, there is no bound on it."
    if isinstance(method, UnbiasedMCMC):
        burn_in *= _MEETING_TIMES
        pairs = meetings_of(method.chain, derived_seed(seed, _BOUND), _PAIRS, method.lag, **options)
        # An upper confidence limit. The last term is for pairs too rare to have been seen.
        reach = 2 * pairs.distance_stderr(burn_in) + 3 / _PAIRS
        bound = min(float(pairs.distance_bound(burn_in) + reach), 1.0)
        verdict = f"Each draw's law is within {bound:.2g} of the posterior, in total variation."
    note = f"Unlike unbiased means, these draws keep a bias after {burn_in:,} steps of burn-in."
    if bound > _LARGE_BOUND:
        warnings.warn(f"{note} {verdict}", ReliabilityWarning, stacklevel=3)

    values, reports = paths(job, derived_seed(seed, _DRAWS), chains, burn_in, draws)
    groups = {"posterior": _named(values)}
    if reports is not None:
        groups["sample_stats"] = {
            "diverging": reports.divergent > 0,
            "acceptance_rate": np.where(reports.proposals, reports.accepted, np.nan),
            "n_steps": reports.gradients.astype(int),
        }
    # From version 1, ArviZ takes the groups as one dict.
    is_old = arviz.__version__.startswith("0.")
    data = arviz.from_dict(**groups) if is_old else arviz.from_dict(groups)
    data.posterior.attrs.update(
        inference_library="jaxsim",
        burn_in=burn_in,
        burn_in_bias=f"{note} {verdict}",
        total_variation_bound=bound,
    )
    return data


def _named(values: Tree) -> dict[str, np.ndarray]:
    return {dotted(path) or "f": leaf for path, leaf in jax.tree.leaves_with_path(values)}


def paths(job: Job, seed: Any, chains: int, burn_in: int, draws: int) -> tuple[Tree, Report | None]:
    """f along chains after their burn-in, and the steps' reports, with axes (chain, draw)."""
    method, blocks = fresh_views(job.method), []
    keys = replication_key(seed, np.arange(chains))
    with job.precision():
        states = _start(method, keys)
        for first in range(0, burn_in + draws, _BLOCK):
            states, (*seen, faults) = jax.device_get(_advance(method, keys, states, first))
            if faults.any():
                raise ModelError(f"A chain {EXPLANATIONS[Status(faults.max())]}")
            if first + _BLOCK > burn_in:
                blocks.append(seen)
    kept = slice(burn_in % _BLOCK, burn_in % _BLOCK + draws)
    values, reports = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1)[:, kept], *blocks)
    return values, reports


def _keys(key: jax.Array, trip: Any) -> jax.Array:
    return Keys(*words(key), trip).fresh()


@jax.jit
def _start(method: Any, keys: jax.Array) -> Tree:
    chain = trees.as_arrays(method.chain)
    return detached(lambda: jax.vmap(lambda key: chain.start(_keys(key, 0)))(keys))


@jax.jit
def _advance(method: Any, keys: jax.Array, states: Tree, first: jax.Array) -> tuple[Tree, Any]:
    chain = trees.as_arrays(method.chain)

    def block(key: jax.Array, state: Tree) -> tuple[Tree, Any]:
        def step(state: Tree, trip: jax.Array) -> tuple[Tree, Any]:
            move, report = reported_move(chain, _keys(key, trip), state)
            return move.state, (chain.observe(method.f, move.state), report, move.fault)

        return jax.lax.scan(step, state, first + 1 + np.arange(_BLOCK))

    return detached(lambda: jax.vmap(block)(keys, states))
