"""Pictures of one run."""

import itertools
import math
from typing import TYPE_CHECKING

import numpy as np

from jaxsim.core.arguments import between, require_instance
from jaxsim.core.errors import ArgumentError
from jaxsim.plots import canvas
from jaxsim.results.distribution import DistributionFunction
from jaxsim.results.estimate import Estimate
from jaxsim.stats.summary import Summary
from jaxsim.stats.tally import lengths_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Over a smaller ratio of steps, the labels of a logarithmic axis run into each other.
_LOGARITHMIC_FROM = 30


def running_estimate(
    estimate: Estimate,
    *,
    output: str | int | None = None,
    truth: float | None = None,
    level: float = 0.95,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The estimate and its interval, had the run stopped sooner, against the steps simulated.

    A curve that still jumps late in the run is ruled by rare, large replications. The band holds
    at each point on its own, so the truth may well leave it somewhere.

    Args:
        estimate: The result of a run with `keep_draws=True`.
        truth: A value of this output to mark with a line.
        label: A name for the legend, to tell apart several runs on the same Axes.
    """
    require_instance("estimate", estimate, Estimate, "the Estimate of a run")
    place, level = canvas.place_of(output, estimate.names), between("level", level, 0, 1)
    truth = None if truth is None else between("truth", truth, -math.inf)
    draws, count = estimate.draws, estimate.replications
    if draws is None or count < 2:
        raise ArgumentError(
            "running_estimate needs a run of two or more replications, with keep_draws=True."
        )
    values = estimate._tally.layout.flatten(draws.value)[:, place]
    # The first few intervals are so wide that they would flatten the rest.
    first = max(2, min(count // 10, 100), count // 1000)
    ends = np.unique(np.geomspace(first, count, canvas.MOST_POINTS).round().astype(int))
    if (lengths := lengths_of(draws)) is not None:
        lengths = lengths[0, :, min(place, lengths.shape[2] - 1)]
    parts = (
        Summary.of(values[a:b], None if lengths is None else lengths[a:b])
        for a, b in itertools.pairwise([0, *ends])
    )
    mean, reach = np.transpose(
        [
            (so_far.mean[0] if so_far.length else np.nan, so_far.half_width(level)[0])
            for so_far in itertools.accumulate(parts, Summary.merge)
        ]
    )
    steps = np.cumsum(draws.steps, dtype=np.int64)[ends - 1]
    ax = canvas.axes(ax)
    canvas.banded(ax, steps, mean, mean - reach, mean + reach, label)
    if truth is not None:
        ax.axhline(truth, label="truth", **canvas.REFERENCE)
    first, last = ax.dataLim.intervalx  # Of every run on these Axes.
    ax.set_xscale("log" if last > _LOGARITHMIC_FROM * first else "linear")
    ylabel = canvas.quantity(estimate.names[place], level)
    return canvas.finished(ax, "steps simulated", ylabel, estimate.warnings)


def distribution_function(
    result: DistributionFunction,
    *,
    level: float = 0.95,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A distribution function, with the band that holds at all its grid's points at once.

    The curve is `result.mean`, so from a coupling method it may fall or leave [0, 1]. Nothing was
    estimated between the points, and the lines that join them only guide the eye.
    """
    require_instance("result", result, DistributionFunction, "from jaxsim.distribution_function")
    low, high = result.band(level)
    ax = canvas.axes(ax)
    marker = "." if len(result.grid) <= 60 else ""
    canvas.banded(ax, result.grid, result.mean, low, high, label, marker=marker)
    ylabel = f"P(f ≤ x), with simultaneous {100 * level:g}% band"
    return canvas.finished(ax, "x", ylabel, result.warnings)
