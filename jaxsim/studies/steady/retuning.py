"""A checkpoint's own method, where the pilot of another version tuned it differently."""

import functools
from typing import Any

import jax

from jaxsim.core.chain import Chain
from jaxsim.core.keys import GENERATOR
from jaxsim.core.method import Method
from jaxsim.core.regeneration import Atom
from jaxsim.core.trees import Tree
from jaxsim.methods.long_run import LongRun
from jaxsim.methods.meeting.unbiased import UnbiasedMCMC
from jaxsim.methods.regenerative.cycles import Regenerative
from jaxsim.methods.time_average import TimeAverage
from jaxsim.storage.origin import Identity
from jaxsim.studies.steady.paths import with_shared_keys


def retunable(method: Method[Any], chain: Chain) -> Method[Any]:
    """A pilot's method for a chain, which gives way to the one in such a checkpoint."""
    return method._replace(retuned=functools.partial(_retuned, chain))


def settings_in(saved: Identity, chain: Chain) -> tuple[str, dict[str, Any]] | None:
    """The name and the settings of a checkpoint's method, if it is one that a pilot chooses."""

    def lengths(*names: str) -> dict[str, Any]:
        return {name: int(saved.numbers[name].item()) for name in names}

    if saved.method in (TimeAverage.__name__, LongRun.__name__):
        return "time_average", lengths("steps", "burn_in")
    if saved.method == UnbiasedMCMC.__name__:
        return "unbiased_mcmc", lengths("burn_in", "horizon", "lag")
    atom = _state(saved, "regeneration.state", chain)
    if saved.method == Regenerative.__name__ and atom is not None:
        return "regenerative", {"atom": atom}
    return None


def _retuned(chain: Chain, method: Any, saved: Identity) -> Method[Any] | None:
    match settings_in(saved, chain):
        case "time_average", lengths:
            return (LongRun if chain.continuous else TimeAverage)(chain, method.f, **lengths)
        case "regenerative", settings:
            return Regenerative(chain, method.f, Atom(settings["atom"]))
        case "unbiased_mcmc", lengths if chain.coupled_step is not None:
            return UnbiasedMCMC(chain, method.f, **lengths)
        case "unbiased_mcmc", lengths if (start := _state(saved, "chain.init", chain)) is not None:
            return UnbiasedMCMC(with_shared_keys(chain._replace(init=start)), method.f, **lengths)
    return None


def _state(saved: Identity, name: str, chain: Chain) -> Tree | None:
    with jax.enable_x64(saved.dtype == "float64"):
        shapes = jax.eval_shape(chain.start, jax.random.key(0, impl=GENERATOR))
    return saved.tree(name, shapes)
