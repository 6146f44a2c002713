"""The one verb: run a method until a goal is reached."""

import contextlib
import dataclasses
from collections.abc import Generator
from typing import Any

from jaxsim.core.errors import ReplicationError
from jaxsim.core.method import Method
from jaxsim.engine.job import Job
from jaxsim.engine.runs.base import BaseRun
from jaxsim.engine.runs.checkpoint import with_saved_tuning
from jaxsim.engine.runs.goals import Goal
from jaxsim.engine.runs.identity import draw_shapes, origin_of
from jaxsim.engine.runs.tallying import tallies
from jaxsim.engine.scheduling.scheduler import Scheduler
from jaxsim.results.estimate import Estimate, announced, conclude
from jaxsim.results.merging import restructured
from jaxsim.stats.tally import Tally


def run(
    method: Method[Any],
    *,
    seed: Any,
    replications: float | None = None,
    budget: float | None = None,
    half_width: float | None = None,
    relative_half_width: float | None = None,
    level: float = 0.95,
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
) -> Estimate:
    """Run independent replications of a method in parallel, and summarise them.

    Replication i is `method(replication_key(seed, i))`, on any hardware. The run stops at the
    first of its goals to be reached, and at least one must be given.

    Args:
        method: What to run.
        seed: A whole number below 2^64, or a JAX key.
        replications: Stop after this many.
        budget: Stop with the replication that brings the total to this many steps.
        half_width: Stop when every output's interval reaches no further than this from its
            mean. Without `replications` or `budget`, the run gives up after 10^9 steps.
        relative_half_width: The same, as a share of the mean. With both, either suffices.
        level: The confidence level of those intervals.
        first_replication: The index to start at. Runs over disjoint ranges can be merged.
        max_steps: The cap on one replication. By default, a million more than the method plans.
        dtype: "float64", or "float32", which is the default on a TPU.
        lanes: The replications that each core or device advances together. It affects only the
            speed. Lower it for a few very long replications.
        memory: The most bytes that lanes and buffers may take on each device.
        backend: "native" for machine code on a CPU, "xla" for any device, or "auto" for the
            faster of those that apply. Draws are the same, to rounding. The result's `backend`
            says which ran.
        devices: The JAX devices to use. By default all, and after `jax.distributed.initialize`
            those of every process: each must then make this call, and each gets the result.
        executor: A `concurrent.futures.Executor` or a Dask `Client`, whose workers do the work.
        checkpoint: A file that is saved every few seconds and at the end. If it exists, the run
            takes up from it, and may go on to a further goal.
        keep_draws: Keep every Draw, in `Estimate.draws`. Otherwise memory does not grow.
        progress: Show a bar. By default, long runs show one in a terminal or a notebook.

    Raises:
        ReplicationError: A replication failed. The error carries the partial result.
        Interrupted: Ctrl-C was pressed. This KeyboardInterrupt carries the partial result.
        StorageError: The checkpoint is damaged, in use, another job's, or cannot be written.

    >>> queue = js.models.mm1(load=0.5)
    >>> method = js.regenerative(queue.chain, queue.f, js.Atom(0.0))
    >>> low, high = js.run(method, seed=0, replications=1_000_000).interval(0.999)
    >>> low < queue.mean < high
    True
    """
    where: dict[str, Any] = {"devices": devices, "executor": executor}
    how: dict[str, Any] = {"dtype": dtype, "lanes": lanes, "memory": memory, "backend": backend}

    def job_of(method: Method[Any]) -> Job:
        return Job.of(method, seed, max_steps=max_steps, **how, **where)

    def work_on(job: Job) -> Run:
        goal = Goal.of(replications, budget, half_width, relative_half_width, level)
        origin = origin_of(job, job.seeds[0], first_replication)
        return Run(job, origin, keep_draws, goal.for_method(job.method))

    options = where | {"checkpoint": checkpoint, "progress": progress}
    return announced(with_saved_tuning(method, job_of, work_on, **options))


@dataclasses.dataclass(eq=False)
class Run(BaseRun):
    """An unbroken range of replications, which grows until it meets a goal."""

    goal: Goal
    tally: Tally | None = None
    # What to say of the result while the goal is not met.
    caveat: str | None = "The run had not reached its goal: it was interrupted, or is going on."

    def advance(self, scheduler: Scheduler) -> Generator[tuple[float, int], None, None]:
        start = self.origin.spans[0].first
        growing = tallies(self.job, scheduler, self.goal, self.keep_draws, self.tally, start)
        try:
            with contextlib.closing(growing):
                for tally in growing:
                    self.tally = tally
                    yield self.goal.done(tally), tally.count
        except ReplicationError as error:
            self.caveat = error.partial and error.partial.warnings[0]
            raise
        self.caveat = None

    def result(self) -> Estimate | None:
        if self.tally is None:
            return None
        notes = [self.caveat] if self.caveat else self.goal.notes(self.tally)
        estimate = conclude(self.job.method, self.tally, *notes)
        return dataclasses.replace(estimate, _origin=self.origin.with_count(self.tally.count))

    def objection(self, saved: Any) -> str | None:
        if type(saved) is not Estimate:
            return f"the result is a {type(saved).__name__}, not that of a plain run"
        return self._misfit([saved._tally], self.goal.replications)

    def resume(self, saved: Estimate) -> None:
        self.tally = restructured(saved._tally, draw_shapes(self.job))
