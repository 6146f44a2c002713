"""One call from a chain to its steady-state mean."""

from collections.abc import Callable
from typing import Any

from jaxsim.core.chain import Chain
from jaxsim.core.errors import ArgumentError
from jaxsim.core.regeneration import Regeneration
from jaxsim.core.trees import Tree
from jaxsim.models.model import identity
from jaxsim.networks.network import Network
from jaxsim.results.estimate import announced
from jaxsim.studies.posterior.inference import is_posterior, posterior
from jaxsim.studies.running import goals_in, require_run_options, run_quietly, usual_budget
from jaxsim.studies.steady.choice import Choice, choose, in_force
from jaxsim.studies.steady.estimates import NetworkEstimate, SteadyStateEstimate
from jaxsim.studies.steady.network import choose_for_networks
from jaxsim.studies.steady.warm_up import with_warm_up


def choose_method(
    chain: Chain | Network,
    f: Callable[[Tree], Tree] | None = None,
    *,
    seed: Any,
    regeneration: Regeneration | None = None,
    warm_up: float | None = None,
    pilot_budget: float = 3e7,
    dtype: Any = None,
) -> Choice:
    """The method that `steady_state` would use, for a sweep, a comparison or a study of your own.

    The arguments are those of `steady_state`. The pilot is independent of any run with this seed.

    >>> queue = js.models.mm1(load=0.5)
    >>> choice = js.choose_method(queue.chain, queue.f, seed=0)
    >>> choice.name, float(choice.settings["atom"])
    ('regenerative', 0.0)
    """
    return announced(_choice(chain, f, seed, regeneration, warm_up, pilot_budget, dtype))


def _choice(
    model: Any, f: Any, seed: Any, regeneration: Any, warm_up: Any, pilot_budget: Any, dtype: Any
) -> Choice:
    if warm_up is not None and regeneration is not None:
        raise ArgumentError("Give regeneration or warm_up, not both: cycles need no warm-up.")
    if isinstance(model, Network):
        if regeneration is not None:
            raise ArgumentError("A network takes no regeneration rule. It finds its own.")
        options = {"warm_up": warm_up, "pilot_budget": pilot_budget, "dtype": dtype}
        return choose_for_networks([model], f, seed=seed, **options)[0]
    f = identity if f is None else f
    if warm_up is not None:
        return with_warm_up(model, f, warm_up, seed, dtype)
    return choose(model, f, seed, regeneration, pilot_budget, dtype)


def steady_state(
    chain: Chain | Network,
    f: Callable[[Tree], Tree] | None = None,
    *,
    seed: Any,
    regeneration: Regeneration | None = None,
    warm_up: float | None = None,
    pilot_budget: float = 3e7,
    **options: Any,
) -> SteadyStateEstimate:
    """The steady-state mean of f, by a method that is chosen and tuned for the chain.

    It takes the first of these that applies: a regeneration rule that is given; returns to the
    commonest state of a matrix; the model's own rule; the chain's coupling; an atom that a pilot
    finds; a contraction that a pilot finds. Failing all, it averages long runs after a detected
    warm-up, and warns that bias may remain. The pilot is independent of the run, so tuning adds
    no bias. It is evidence and not proof: read the result's `assumptions`.

    A Network gets two copies that serve the same customers, or regeneration, or long runs.
    For a tuned MCMC kernel, or any kernel with no `f`, the result is a posterior's: it also has
    `sd`, `quantile` and `to_arviz`.

    Args:
        chain: A chain, in discrete or continuous time, or a Network.
        f: The function of the state whose mean is wanted. By default, the state itself, or a
            network's measures. A network's state has each station's "number", "queue" and "busy".
        seed: As for `run`.
        regeneration: A regeneration rule, if you know one.
        warm_up: A warm-up of your own, in the model's time. It gives long runs, and no method
            is chosen. In discrete time it counts steps, and in a chain of records, records.
        pilot_budget: Roughly the most steps in any one stage of the pilot. The default suits
            chains that forget their past within a few thousand steps.
        options: Passed to `run`: `half_width`, `budget`, `checkpoint` and so on. With no goal,
            the budget is 10^7 steps, or that of 500 replications if they cost more.

    >>> chain = js.models.ar1(coefficient=0.5, init=100.0).chain
    >>> estimate = js.steady_state(chain, lambda x: x**2, seed=0, half_width=0.01)
    >>> estimate.method, round(estimate.mean, 1)
    ('unbiased_mcmc', 1.3)
    """
    require_run_options(options)
    if regeneration is None and warm_up is None and is_posterior(chain, f):
        return announced(posterior(chain, f, seed, pilot_budget, **options))

    choice = _choice(chain, f, seed, regeneration, warm_up, pilot_budget, options.get("dtype"))
    if not goals_in(options):
        options["budget"] = usual_budget(choice.cost, capped=isinstance(chain, Network))
    estimate = run_quietly(choice.method, seed=seed, **options)
    assert estimate._origin is not None
    choice = in_force(choice, chain, estimate._origin.identity)
    warnings = tuple(dict.fromkeys((*choice.warnings, *estimate.warnings)))
    if isinstance(chain, Network) and f is None:
        stations = tuple(chain._description.stations)
        return announced(NetworkEstimate._of(estimate, choice, warnings, stations=stations))
    return announced(SteadyStateEstimate._of(estimate, choice, warnings))
