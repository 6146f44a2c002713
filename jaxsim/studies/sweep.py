"""One method at many parameter values, in one compiled program."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxsim.core.arguments import require_instance, whole_number
from jaxsim.core.keys import replication_key
from jaxsim.core.method import Method
from jaxsim.engine.job import Job
from jaxsim.engine.runs.checkpoint import with_saved_tuning
from jaxsim.engine.runs.goals import MOST_REPLICATIONS
from jaxsim.engine.runs.grids import GridRun
from jaxsim.engine.runs.identity import origin_of
from jaxsim.networks.method import NetworkMethod
from jaxsim.networks.network import Network
from jaxsim.results.estimate import announced
from jaxsim.results.sweep import Sweep
from jaxsim.studies.grid import built, method_tables, parameter_tables, points_of
from jaxsim.studies.network_grid import made_alike, varied

# Points' own seeds are the keys of indices that no run reaches, and that no pilot uses.
_FIRST_POINT_SEED = 2**64 - 2**48


def sweep(
    method: Method[Any] | Network | Callable[..., Method[Any] | Network],
    grid: Any,
    *,
    seed: Any,
    replications: float,
    common_random_numbers: bool = True,
    first_replication: int = 0,
    max_steps: int | None = None,
    dtype: Any = None,
    lanes: int | None = None,
    memory: float | None = None,
    backend: str = "auto",
    devices: Any = None,
    executor: Any = None,
    checkpoint: Any = None,
    keep_draws: bool = False,
    progress: bool | None = None,
) -> Sweep:
    """Run a method at every point of a grid of parameter values.

    It compiles once, and the points share the lanes, so many small points cost about what one
    run of their total work does. A point at which a replication fails is marked, and the others
    are kept. The options that are not described here are those of `run`.

    Args:
        method: A method, whose chain's `params` are varied. Or a function that takes the grid's
            names as keywords and makes a method: that can vary any number, such as `burn_in`,
            but takes the time to make each method. Or a Network, or a method of one, whose numbers
            are varied by their dotted names. A pilot then tunes the method for every point.
        grid: A dict of lists, for all their combinations. Or the points themselves, as a list
            of dicts or a DataFrame.
        replications: The number at each point.
        common_random_numbers: Give replication i the same key at every point. Each estimate is
            then what `run` gives for that point and seed, and differences between points are
            usually far more precise. If False, the points are independent.

    >>> queue = js.models.mm1()
    >>> method = js.regenerative(queue.chain, queue.f, js.Atom(0.0))
    >>> result = js.sweep(method, {"load": [0.2, 0.5, 0.6]}, seed=0, replications=1_000_000)
    >>> round(result.at(load=0.5).mean, 1)
    1.0
    >>> round(result.difference({"load": 0.6}, {"load": 0.5}).mean, 1)
    0.5
    """
    points = points_of(grid, method)
    replications = whole_number("replications", replications, 1, MOST_REPLICATIONS)
    require_instance("common_random_numbers", common_random_numbers, bool, "True or False")
    where: dict[str, Any] = {"devices": devices, "executor": executor}
    how: dict[str, Any] = {"dtype": dtype, "lanes": lanes, "memory": memory, "backend": backend}

    def job_of(method: Any) -> Job:
        return grid_job(method, points, seed, max_steps=max_steps, **how, **where)

    def work_on(job: Job) -> GridRun:
        gridded = job
        if not common_random_numbers:
            indices = _FIRST_POINT_SEED + np.arange(len(points), dtype=np.uint64)
            seeds = np.asarray(jax.random.key_data(replication_key(seed, indices)))
            gridded = dataclasses.replace(job, seeds=seeds)
        origin = origin_of(gridded, job.seeds[0], first_replication)
        return GridRun(gridded, origin, keep_draws, points, common_random_numbers, replications)

    options = where | {"checkpoint": checkpoint, "progress": progress}
    return announced(with_saved_tuning(method, job_of, work_on, **options))


def grid_job(method: Any, points: tuple[dict[str, Any], ...], seed: Any, **options: Any) -> Job:
    """The job for what `sweep` takes, with common random numbers. Options are for `Job.of`."""
    methods, dtype = None, options.get("dtype")
    if isinstance(method, Network | NetworkMethod):
        methods = varied(method, points, seed, dtype)
    elif isinstance(method, Method) or not callable(method):
        job = Job.of(method, seed, **options)
        tables = parameter_tables(method, points)
    else:
        methods = made_alike(built(method, points), seed, dtype)
    if methods:
        tables = method_tables(methods, points)
        # The default cap must suit the point that plans the most steps.
        longest = max(methods, key=lambda each: int(each.planned_steps()))
        job = Job.of(longest, seed, **options)
    return dataclasses.replace(job, seeds=np.repeat(job.seeds, len(points), axis=0), grid=tables)
