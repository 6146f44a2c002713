"""A PyMC model as a tuned chain, through PyTensor's JAX back end."""

import contextlib
import os
import warnings
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxsim.core.arguments import require_instance
from jaxsim.core.chain import Chain
from jaxsim.core.errors import ModelError
from jaxsim.core.tracing import usual_precision
from jaxsim.core.trees import Tree
from jaxsim.mcmc.extras import imported, require_options
from jaxsim.mcmc.leaping import Whitened
from jaxsim.mcmc.tuning import adapted
from jaxsim.stats.layout import Layout


def from_pymc(model: Any, *, seed: Any, **options: Any) -> Chain:
    """The posterior of a PyMC model, as a `tuned` Chain.

    `f` sees a dict of the free and deterministic variables, each on its own scale. The chains
    that adapt start as PyMC's do, within 1 of the model's initial point in unconstrained
    coordinates. The model's data are read now, so a later `set_data` has no effect.

    Args:
        model: A `pymc.Model`. Its free variables must be continuous.
        seed: As for `tuned`.
        options: `metric`, `target_acceptance`, `chains` and `progress`, as for `tuned`.
    """
    pymc = imported("pymc", "pymc")
    require_instance("model", model, pymc.Model, "a pymc.Model")
    require_options(options)
    if discrete := model.discrete_value_vars:
        raise ModelError(
            f"The free variable {discrete[0].name!r} is discrete, and a tuned kernel follows "
            "gradients. Sum it out, with pymc.Mixture or pymc_extras.marginalize, or write a "
            "js.mcmc.gibbs sampler. If it is meant to be observed, give it observed=."
        )
    if not model.free_RVs:
        raise ModelError("There is nothing to infer: the model has no free variable.")
    inputs, shown = model.value_vars, [*model.free_RVs, *model.deterministics]
    with _settings_kept():
        bridge = imported("pymc.sampling.jax", "pymc")
    with usual_precision():
        try:
            density = bridge.get_jaxified_graph(inputs, [model.logp()])
            values = bridge.get_jaxified_graph(inputs, model.replace_rvs_by_values(shown))
        except NotImplementedError as error:
            raise ModelError(f"PyTensor cannot turn this model into JAX code: {error}") from error
    # It is evaluated once, which is not worth compiling for.
    with imported("pytensor", "pymc").config.change_flags(mode="FAST_COMPILE", cxx=""):
        initial = model.initial_point(random_seed=0)
    first = [initial[variable.name] for variable in inputs]
    layout, names = Layout.of(first), [variable.name for variable in shown]

    def logdensity(position: Tree) -> jax.Array:
        with _any_precision():
            return density(*position)[0]

    def sites(position: Tree) -> Tree:
        with _any_precision():
            return dict(zip(names, values(*position), strict=True))

    def starts(generator: np.random.Generator, count: int) -> np.ndarray:
        middle = layout.vector(first, "The model's initial point")
        return middle + generator.uniform(-1, 1, (count, len(middle)))

    return adapted(Whitened(logdensity, layout, False), starts, sites, seed=seed, **options)


@contextlib.contextmanager
def _settings_kept() -> Iterator[None]:
    """Importing PyMC's bridge turns on float64 for all of JAX, and asks for 100 CPU devices."""
    flags, wide = os.environ.get("XLA_FLAGS"), jax.enable_x64.get_global()
    try:
        yield
    finally:
        jax.config.update("jax_enable_x64", wide)
        os.environ.pop("XLA_FLAGS", None)
        if flags is not None:
            os.environ["XLA_FLAGS"] = flags


@contextlib.contextmanager
def _any_precision() -> Iterator[None]:
    """PyTensor's code names float64, which JAX warns of when it traces in float32."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Explicitly requested dtype")
        yield
