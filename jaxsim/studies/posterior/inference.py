"""From an MCMC kernel to a Posterior: unbiased if copies meet, and by short chains if not."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeGuard

import jax
import numpy as np

from jaxsim.core.arguments import require_function, whole_number
from jaxsim.core.chain import Chain
from jaxsim.core.keys import GENERATOR, derived_seed
from jaxsim.core.progress import Bar
from jaxsim.core.tracing import detached, fresh_views, trace
from jaxsim.core.trees import Tree, is_float
from jaxsim.engine.job import Job
from jaxsim.engine.runs.tuning import with_tuning
from jaxsim.mcmc.blackjax_kernels import Borrowed
from jaxsim.mcmc.gibbs_sweeps import Gibbs
from jaxsim.mcmc.leaping import Tuned
from jaxsim.mcmc.target import Sampler
from jaxsim.methods.meeting.lagged import UnbiasedMCMC
from jaxsim.methods.meeting.pilot import meeting_scale
from jaxsim.methods.meeting.unbiased import with_lengths
from jaxsim.methods.short_chains import short_chains
from jaxsim.models.model import identity
from jaxsim.results.diagnostics import trend_of
from jaxsim.stats.checks import check, shows_trend, varies
from jaxsim.stats.tally import Tally
from jaxsim.storage.archive import StorageError
from jaxsim.storage.origin import Identity
from jaxsim.studies.posterior.result import Posterior, Source
from jaxsim.studies.running import goals_in, run_quietly
from jaxsim.studies.steady.choice import Choice

_PURPOSE = 0x706F7374
# Where and how to compute: the options that a pilot or a later run shares with the main one.
_SHARED = ("dtype", "backend", "lanes", "memory", "devices", "executor", "progress")
# With no goal, as many replications as this many gradients buy, within these limits.
_GRADIENTS, _FEWEST, _MOST = 2_000_000, 100, 500
_PILOT_STARTS, _FIRST_BURN_IN, _LAST_BURN_IN = 64, 16, 512


def is_posterior(chain: Any, f: Any) -> TypeGuard[Chain]:
    """Whether `steady_state` should give a Posterior. A hand-set kernel with an f does not."""
    return isinstance(chain, Tuned | Borrowed) or (f is None and isinstance(chain, Sampler | Gibbs))


def posterior(
    chain: Chain, f: Callable[[Tree], Tree] | None, seed: Any, pilot_budget: Any, **options: Any
) -> Posterior:
    """`steady_state` for a kernel, with its warnings recorded and not raised."""
    of_sites, f = f is None, identity if f is None else f
    require_function("f", f, "of the state")
    budget = whole_number("pilot_budget", pilot_budget)
    shared = {name: options[name] for name in _SHARED if name in options}
    where: dict[str, Any] = {name: options.get(name) for name in ("dtype", "devices", "executor")}
    job = Job.of(UnbiasedMCMC(chain, f, 0, 0, 1), seed, **where)
    # In the run's precision, the model's checks share their trace with the run.
    with job.precision():
        if chain.coupled_step is None or (isinstance(chain, Tuned) and chain.meeting_time == 0):
            choice = _by_short_chains(chain, f, derived_seed(seed, _PURPOSE), budget, shared)
        else:
            choice = _by_coupling(chain, f, options.get("progress"))
    goal = {} if goals_in(options) else {"replications": _default_replications(chain, choice)}
    try:
        estimate = run_quietly(choice.method, seed=seed, **options | goal)
    except StorageError as refusal:
        if (earlier := _with_saved_lengths(chain, refusal._other)) is None:
            raise
        return posterior(earlier, None if of_sites else f, seed, pilot_budget, **options)
    assert estimate._origin is not None
    job = dataclasses.replace(job, method=choice.method)
    job = with_tuning(job, estimate._origin.identity.tuning)
    notes = estimate.warnings
    if of_sites and _fixed_by_form(job, estimate._tally):
        constant = check(estimate._tally)[:1]
        notes = tuple(text for text in notes if text not in constant)
    return Posterior._of(
        estimate,
        choice,
        (*choice.warnings, *notes),
        settings=choice.settings | _kernel_settings(job.method.chain),  # type: ignore[attr-defined]
        _source=Source(job, seed, shared, {}),
    )


def _with_saved_lengths(chain: Chain, saved: Identity | None) -> Chain | None:
    """The kernel with the two numbers that set a checkpoint's method and goal, if they differ."""
    if saved is None or not isinstance(chain, Tuned) or chain.meeting_time is None:
        return None
    names = "chain.meeting_time", "chain.params.leapfrog_steps"
    then = [int(saved.tuning[name].flat[0]) for name in names if name in saved.tuning]
    if len(then) < len(names) or then == [chain.meeting_time, chain.params["leapfrog_steps"]]:
        return None
    return chain._replace(meeting_time=then[0], params=chain.params | {"leapfrog_steps": then[1]})


def _default_replications(chain: Chain, choice: Choice) -> int:
    if choice.name == "short_chains":
        return _FEWEST
    gradients = chain.params["leapfrog_steps"] + 1 if isinstance(chain, Tuned) else 1
    return int(np.clip(_GRADIENTS // (choice.cost * gradients), _FEWEST, _MOST))


def _fixed_by_form(job: Job, tally: Tally) -> bool:
    """Whether some outputs did not vary, and all are like the zeros of a Cholesky factor.

    Those are floats, in an array whose other entries vary. A constant flag may be a rare event.
    """
    if (varying := varies(tally)).all():
        return False
    chain = job.method.chain  # type: ignore[attr-defined]
    with job.precision():
        _, sites = trace(lambda: chain.visible(chain.start(jax.random.key(0, impl=GENERATOR))))
    pairs = zip(*map(jax.tree.leaves, (sites, tally.layout.unflatten(varying))), strict=True)
    return all(np.all(flags) or (np.any(flags) and is_float(site)) for site, flags in pairs)


def _by_coupling(chain: Chain, f: Callable[[Tree], Tree], progress: bool | None) -> Choice:
    method = UnbiasedMCMC(chain, f, burn_in=0, horizon=0, lag=1)
    # This checks f too. Tracing the whole method, as `unbiased_mcmc` would, takes far longer.
    centre = jax.device_get(_value_at_a_start(fresh_views(method)))
    method = with_lengths(method, meeting_scale(chain, progress=progress))
    method = method._replace(centre=centre, _chosen=(*method._chosen, "centre"))
    settings = {name: int(getattr(method, name)) for name in ("burn_in", "horizon", "lag")}
    reason = f"The kernel has a coupling, and 99% of pilot pairs met within {method.lag:,} steps."
    assumes = (
        "The meeting time has a geometric tail, and each output has more than two moments. A "
        "mode that no chain has found can hide."
    )
    return Choice(method, "unbiased_mcmc", settings, reason, assumes, method.horizon)


@jax.jit
def _value_at_a_start(method: Any) -> Tree:
    chain = method.chain
    return detached(lambda: chain.observe(method.f, chain.start(jax.random.key(0, impl=GENERATOR))))


def _by_short_chains(
    chain: Chain, f: Callable[[Tree], Tree], seed: Any, budget: int, shared: dict[str, Any]
) -> Choice:
    """Double the burn-in until a pilot passes the checks, and then once more."""
    method = short_chains(chain, f, steps=_FIRST_BURN_IN, burn_in=_FIRST_BURN_IN)
    options = shared | {"seed": seed, "replications": _PILOT_STARTS, "progress": False}
    with Bar(shared.get("progress")) as bar:
        while True:
            bar.show(method.burn_in / _LAST_BURN_IN, f"pilot with a burn-in of {method.burn_in}")
            tally = run_quietly(method, **options)._tally
            assert tally.diagnostic is not None
            trend = shows_trend(tally, trend_of(tally.diagnostic))
            passed = not trend and not method.unconverged(tally).any()
            tried = method.burn_in
            method = method._replace(
                steps=2 * tried, burn_in=2 * tried, _chosen=("steps", "burn_in")
            )
            if passed or tried >= _LAST_BURN_IN or 2 * tally.steps > budget:
                break
    cause, notes = "The kernel has no coupling.", []
    if chain.coupled_step is not None:
        cause = "Coupled copies of the kernel did not meet."
        notes.append(
            "Coupled chains did not meet during the adaptation, so this estimate is not unbiased, "
            "and its interval may miss. The target has modes far apart, very heavy tails, or a "
            "funnel. Write a hierarchical model in its non-centred form, and order the components "
            "of a mixture."
        )
    if not passed:
        notes.append(
            f"Pilot chains had not forgotten their starts after {tried:,} steps, so large bias may "
            "remain. Use js.mcmc.short_chains with a longer burn_in, or improve the kernel."
        )
    verdict = "passed" if passed else "still failed"
    reason = f"{cause} With a burn-in of {tried:,}, a pilot {verdict} the check of nested R-hat."
    assumes = (
        "The starts are spread over the target, and chains forget them within the burn-in. "
        "Bias too small for nested R-hat to see remains."
    )
    settings = {name: getattr(method, name) for name in ("burn_in", "steps", "chains_per_start")}
    cost = method.planned_steps()
    return Choice(method, "short_chains", settings, reason, assumes, cost, tuple(notes))


def _kernel_settings(chain: Chain) -> dict[str, Any]:
    if not isinstance(chain, Tuned):
        return {}
    return {
        "step_size": float(chain.params["step_size"]),
        "leapfrog_steps": int(chain.params["leapfrog_steps"]),
        "metric": "dense" if np.ndim(chain.params["scale"]) == 2 else "diagonal",
    }
