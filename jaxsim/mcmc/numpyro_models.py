"""A NumPyro model as a tuned chain."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxsim.core.arguments import require_function, require_instance
from jaxsim.core.calls import call
from jaxsim.core.chain import Chain
from jaxsim.core.errors import ModelError
from jaxsim.core.tracing import trace, usual_precision
from jaxsim.core.trees import Tree
from jaxsim.mcmc.extras import imported, require_options
from jaxsim.mcmc.leaping import Whitened
from jaxsim.mcmc.tuning import adapted
from jaxsim.stats.layout import Layout

_MODEL = "model(*args, **kwargs)"


def from_numpyro(
    model: Callable[..., Any],
    *,
    seed: Any,
    args: Sequence[Any] = (),
    kwargs: Mapping[str, Any] | None = None,
    **options: Any,
) -> Chain:
    """The posterior of a NumPyro model, as a `tuned` Chain.

    `f` sees a dict of the latent and deterministic sites, each on its own scale. The chains
    that adapt start as NumPyro's do, uniformly on (−2, 2) in unconstrained coordinates.

    Args:
        model: A function with NumPyro's `sample` statements. Its latent sites must be continuous.
        seed: As for `tuned`.
        args: The model's positional arguments.
        kwargs: Its keyword arguments.
        options: `metric`, `target_acceptance`, `chains` and `progress`, as for `tuned`.
    """
    util = imported("numpyro.infer.util", "numpyro")
    require_function("model", model, "with NumPyro's sample statements")
    require_instance("args", args, tuple | list, "a tuple, such as (x,)")  # type: ignore[arg-type]
    require_instance("kwargs", kwargs or {}, Mapping, "a dict")
    require_options(options)
    given = model, tuple(args), dict(kwargs or {})

    def logdensity(position: Tree) -> jax.Array:
        return -call(_MODEL, util.potential_energy, *given, position)

    def sites(position: Tree) -> Tree:
        return util.constrain_fn(*given, position, return_deterministic=True)

    with usual_precision():
        layout = Layout.of(trace(lambda: _unconstrained(*given))[1])

    def starts(generator: np.random.Generator, count: int) -> np.ndarray:
        return generator.uniform(-2, 2, (count, len(layout.names)))

    return adapted(Whitened(logdensity, layout, False), starts, sites, seed=seed, **options)


def _unconstrained(model: Callable[..., Any], args: Any, kwargs: Any) -> dict[str, jax.Array]:
    """A value of each latent site in unconstrained coordinates, for its shape."""
    from numpyro import handlers
    from numpyro.distributions import biject_to

    position = {}

    def placeholder(site: dict[str, Any]) -> Any:
        name = site["name"]
        if site["type"] == "plate" and site["args"][1] not in (None, site["args"][0]):
            raise ModelError(
                f"The plate {name!r} takes a subsample, so the density is random. Remove its "
                "subsample_size."
            )
        if site["type"] != "sample" or site["is_observed"]:
            return None
        law = site["fn"]
        if law.support.is_discrete:
            raise ModelError(
                f"The latent site {name!r} is discrete, and a tuned kernel follows gradients. Sum "
                "it out, with MixtureSameFamily or numpyro.factor, or write a js.mcmc.gibbs "
                "sampler. If it is meant to be observed, pass its data in args or kwargs."
            )
        transform = biject_to(law.support)
        shape = transform.inverse_shape(law.shape(site["kwargs"].get("sample_shape") or ()))
        position[name] = jax.numpy.zeros(shape)
        return transform(position[name])

    placed = handlers.substitute(handlers.seed(model, 0), substitute_fn=placeholder)
    call(_MODEL, lambda: placed(*args, **kwargs))
    return position
