"""Jobs of the kinds that release 0.2.0 added, whose checkpoints it wrote.

Run under that release, this file writes 0.2.0/, as jobs_0_1 does. Never run it under another.
"""

import functools
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxsim as js
from jaxsim.random import Empirical, Exponential, LogNormal, Uniform
from tests.releases.jobs_0_1 import itself, lindley, normal, write

FOLDER = Path(__file__).parent / "0.2.0"
DOSE = np.arange(10.0)
GROWTH = np.array([2.1, 2.4, 3.9, 3.6, 5.2, 5.1, 6.8, 6.4, 8.1, 8.3])


def clinic():
    network = js.Network()
    network.station("triage", servers=2, service=LogNormal(mean=1.2, sd=1.2), room=5)
    network.station("ward", servers=4, service=Uniform(2, 6), patience=Exponential(mean=9))
    network.arrivals("triage", rate=1.0)
    network.route("triage", {"ward": 0.7})
    return network


def quantiles():
    network = clinic()
    network.measure(quantiles=0.9, wait_over=1.0)
    return network


def daily():
    network = js.Network(period=24)
    order = {"priority": ["urgent", "routine"], "preemptive": True}
    network.station("desk", servers=[2, 3], service=Empirical([0.5, 1.0, 2.0]), **order)
    network.arrivals("desk", rate=[0.2, 0.6], kind="urgent")
    network.arrivals("desk", gaps=Uniform(1, 5), batch=2, kind="routine")
    return network


def closed():
    network = js.Network()
    network.station("running", servers=5, service=Exponential(mean=4.0))
    network.station("repair", service=Exponential(mean=0.5), sharing=True)
    network.population("running", 5)
    network.route("running", "repair")
    network.route("repair", "running")
    return network


def regression(x):
    fit = (GROWTH - x["line"][0] - x["line"][1] * DOSE) * jnp.exp(-x["noise"])
    return normal(fit) - len(DOSE) * x["noise"] + normal(x["noise"]) + normal(x["line"] / 10)


def dense():
    return js.mcmc.tuned(regression, {"line": np.zeros(2), "noise": 0.0}, seed=0)


def diagonal():
    return js.mcmc.tuned(lambda x: -jnp.sum(jnp.hypot(1, x)), np.zeros(3), seed=0)


def count(key, p):
    def add(state):
        n, total = state
        return n + 1, total + js.random.uniform(jax.random.fold_in(key, n))

    return jax.lax.while_loop(lambda state: state[1] < p["target"], add, (0, 0.0))[0]


def queue():
    return js.Chain(0.0, lindley, {"load": 0.5})


def machine(fail, repair):
    return js.FiniteChain([[1 - repair, repair], [fail, 1 - fail]])


def walk():
    return js.mcmc.random_walk(lambda x, p: normal(x - p["mean"]), 0.0, params={"mean": 1.0})


def calling(function, model, *arguments, **keywords):
    return lambda **options: function(model(), *arguments, **keywords, **options)


steady = functools.partial(calling, js.steady_state)
gradient = functools.partial(calling, js.gradient)

JOBS = {
    "clinic": steady(clinic),
    "quantiles": steady(quantiles),
    "daily": steady(daily),
    "closed": steady(closed),
    "warm_up": steady(clinic, warm_up=20),
    "duration": calling(js.run, lambda: clinic().for_duration(50, warm_up=0)),
    "staffing": calling(js.sweep, clinic, {"ward.servers": [4, 5]}),
    "dense": steady(dense),
    "diagonal": steady(diagonal),
    "tuned_pairs": calling(js.run, lambda: js.unbiased_mcmc(diagonal(), jnp.square)),
    "short_chains": calling(
        js.run, lambda: js.mcmc.short_chains(dense(), itself, steps=20, burn_in=20)
    ),
    "walk": steady(walk),
    "replicate": calling(js.run, lambda: js.replicate(count, {"target": 3.0})),
    "pathwise": gradient(queue, itself, wrt=["load"]),
    "difference": gradient(queue, lambda wait: wait > 1, wrt=["load"]),
    "matrix_score": gradient(lambda: machine, itself, wrt={"fail": 0.1, "repair": 0.3}),
    "density_score": gradient(walk, itself, wrt=["mean"]),
    "network_difference": gradient(closed, wrt=["repair.service.mean"]),
    "cycle_variance": calling(js.variance_constant, queue, itself),
    "poisson_equation": calling(js.variance_constant, lambda: js.models.ar1(0.5).chain, itself),
}


if __name__ == "__main__":
    write(JOBS, FOLDER)
