"""Pictures that the guides show, as `js.plots` draws them."""

import warnings

import numpy as np
from matplotlib.figure import Figure

import jaxsim as js
from experiments.common import command_line
from experiments.figures.canvas import panels, publish, waits


def clinic():
    network = js.Network()
    network.station("nurse", servers=4, service=js.random.LogNormal(mean=3, sd=2))
    network.station("doctor", servers=12, service=js.random.Uniform(5, 25))
    network.arrivals("nurse", rate=1.0)
    network.route("nurse", {"doctor": 0.7})
    return network


def gallery():
    figure = Figure(figsize=(9.6, 9.6), layout="constrained")
    axes = iter(figure.subplots(3, 2).flat)

    def draw(plot, *results, **options):
        plot(*results, ax=next(axes), **options).set_title(plot.__name__, loc="left")

    queue = js.models.mm1(load=0.5)
    cycles = js.regenerative(queue.chain, queue.f, queue.regeneration)
    kept = js.run(cycles, seed=0, replications=200_000, keep_draws=True)
    draw(js.plots.running_estimate, kept, truth=queue.mean)
    law = js.distribution_function(cycles, np.linspace(0, 5, 21), seed=0, replications=20_000)
    draw(js.plots.distribution_function, law)
    loads = {"load": [0.3, 0.4, 0.5, 0.6, 0.7, 0.8]}
    draw(js.plots.sweep, js.sweep(cycles, loads, seed=0, replications=100_000))
    rivals = {"cycles": cycles, "short runs": js.time_average(queue.chain, queue.f, steps=50)}
    draw(js.plots.comparison, js.compare(rivals, seed=0, budget=1e6, truth=queue.mean))
    sizes = [100, 1000, 10_000]
    study = js.coverage_study(cycles, queue.mean, seed=0, repetitions=500, replications=sizes)
    draw(js.plots.coverage, study)
    draw(js.plots.network, clinic())
    return figure


def one_long_run():
    series = waits(np.random.default_rng(0), 4000, load=0.7, start=150.0)
    return js.plots.warm_up(series, js.analyze(series), ax=panels(height=3.2)).figure


def main(quick):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", js.ReliabilityWarning)  # The pictures are marked.
        for picture in (gallery, one_long_run):
            publish(picture(), picture.__name__.replace("_", "-"), quick)


if __name__ == "__main__":
    command_line(main)
