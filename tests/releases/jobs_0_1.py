"""Jobs whose checkpoints release 0.1.0 wrote, and what that release made of them.

Run under that release, this file writes 0.1.0/: each checkpoint at 50 replications, and each job's
means and steps at 100. Never run it under another.
"""

import functools
import json
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxsim as js
from jaxsim import models

FOLDER = Path(__file__).parent / "0.1.0"


def itself(x):
    return x


def lindley(key, wait, p):
    service, gap = js.random.exponential(key, (2,))
    return jnp.maximum(wait + service - gap / p["load"], 0.0)


def birth_or_death(key, number, p):
    move, stay = js.random.split(key)
    change = jnp.where(js.random.bernoulli(move, 0.9 / 1.9), 1, -1)
    return jnp.maximum(number + change, 0), js.random.exponential(stay) / 1.9


def round_a_circle(key, x, p):
    return (x + 0.1 * js.random.normal(key)) % 1.0


def autoregression(key, x, p):
    return jnp.array([[0.5, 0.2], [0.1, 0.9]]) @ x + js.random.normal(key, (2,))


def jumps(key, x, p):
    move, stay = jax.random.split(key)
    return p["memory"] * x + js.random.normal(move), js.random.exponential(stay)


def double_well(key, x, p):
    return x + 0.05 * jnp.tanh(5 * jnp.tanh(x) - x) + 0.03 * js.random.normal(key)


def normal(x):
    return -jnp.sum(x**2) / 2


def queue():
    model = models.mm1(load=0.5)
    return model.chain, model.f, js.Atom(0.0)


def finite():
    return js.FiniteChain(np.random.default_rng(0).dirichlet(np.ones(6), 6))


def ruled(**options):
    return (chain := finite()), itself, js.finite.minorization(chain, **options)


def parts(model):
    return model.chain, model.f


def jumping():
    return js.ContinuousChain(0.0, jumps, {"memory": 0.7})


def stock():
    model = models.inventory()
    return js.stationary_bounded(*parts(model), model.regeneration, max_length=1.0)


CHAINS = {
    "atom": lambda: (js.Chain(50.0, lindley, {"load": 0.5}), itself),
    "far_start": lambda: (js.ContinuousChain(300, birth_or_death), itself),
    "contraction": lambda: (models.ar1(0.99).chain, itself),
    "vector_contraction": lambda: (js.Chain(np.zeros(2), autoregression), lambda x: x[0]),
    "double_well": lambda: (js.Chain(5.0, double_well), itself),
    "long_runs": lambda: (js.Chain(0.0, round_a_circle), itself),
    "long_runs_in_time": lambda: (jumping(), itself),
    "matrix": lambda: parts(models.three_state()),
    "servers": lambda: parts(models.mmc()),
    "tandem": lambda: parts(models.tandem()),
    "inventory": lambda: parts(models.inventory()),
    "bimodal": lambda: parts(models.bimodal()),
    "pumps": lambda: parts(models.pump_failures()),
    "mala": lambda: (js.mcmc.mala(normal, np.ones(3), step_size=0.8), itself),
}
METHODS = {
    "default_rule": lambda: js.regenerative(finite(), itself),
    "second_order": lambda: js.regenerative(*ruled(order=2)),
    "small_set": lambda: js.regenerative(*ruled(order=2, small_set=[0, 1, 2])),
    "consecutive": lambda: js.regenerative(*queue(), cycles=3),
    "horizon": lambda: js.fixed_horizon(*queue(), horizon=20, estimator="corrected"),
    "harris": lambda: js.exact_harris(*queue()),
    "harris_small_set": lambda: js.exact_harris(*ruled(order=2, small_set=[0, 1, 2])),
    "contractive": lambda: js.exact_contractive(
        models.ar1(0.5).chain, jnp.square, truncation=js.Geometric(0.6)
    ),
    "tree": lambda: js.stationary_finite(finite(), itself),
    "from_the_past": lambda: js.coupling_from_the_past(finite(), itself),
    "bounded": stock,
    "stationary_average": lambda: js.stationary_average(stock(), horizon=3),
    "doeblin": lambda: js.stationary_doeblin(*ruled()),
    "transient": lambda: js.transient_mean(finite(), itself, horizon=4),
    "cumulative": lambda: js.cumulative_cost(finite(), itself, horizon=4),
}


def steady(name, **options):
    return js.steady_state(*CHAINS[name](), **options)


def run(name, **options):
    return js.run(METHODS[name](), **options)


def distribution(**options):
    method = js.regenerative(*queue(), cycles=3)
    return js.distribution_function(method, np.arange(4.0), **options)


def piloted_sweep(**options):
    method = js.choose_method(jumping(), itself, seed=0).method
    return js.sweep(method, {"memory": [0.6, 0.7]}, **options)


JOBS = {
    **{name: functools.partial(steady, name) for name in CHAINS},
    **{name: functools.partial(run, name) for name in METHODS},
    "distribution": distribution,
    "piloted_sweep": piloted_sweep,
}


def carried_out(job, replications, checkpoint=None):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", js.ReliabilityWarning)
        return job(seed=0, replications=replications, checkpoint=checkpoint)


def figures(result):
    means = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(result.mean)])
    return {"means": means.tolist(), "steps": int(result.steps)}


def write(jobs, folder):
    assert js.__version__ == folder.name
    folder.mkdir(exist_ok=True)
    for name, job in jobs.items():
        carried_out(job, 50, folder / f"{name}.npz")
    answers = {name: figures(carried_out(job, 100)) for name, job in jobs.items()}
    (folder / "answers.json").write_text(json.dumps(answers, indent=1) + "\n")


if __name__ == "__main__":
    write(JOBS, FOLDER)
