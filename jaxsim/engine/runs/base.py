"""What a run and a sweep share: a scheduler, a checkpoint, a progress bar and Ctrl-C."""

import abc
import contextlib
import dataclasses
from collections.abc import Generator, Iterable
from typing import Any

from jaxsim.core.errors import ArgumentError, Interrupted
from jaxsim.engine.job import Job
from jaxsim.engine.runs.checkpoint import Checkpoint
from jaxsim.engine.runs.progress import Progress
from jaxsim.engine.scheduling.choice import scheduler_for
from jaxsim.engine.scheduling.scheduler import Scheduler
from jaxsim.stats.tally import Tally
from jaxsim.storage.origin import Origin


@dataclasses.dataclass(eq=False)
class BaseRun(abc.ABC):
    """Work that can give a result at any time, and take up from one."""

    job: Job
    origin: Origin
    keep_draws: bool

    @abc.abstractmethod
    def advance(self, scheduler: Scheduler) -> Generator[tuple[float, int], None, None]:
        """Do the work. After each piece, yield the share done and the replications so far."""

    @abc.abstractmethod
    def result(self) -> Any:
        """The result so far, which says if it is unfinished. None if there is nothing yet."""

    @abc.abstractmethod
    def objection(self, saved: Any) -> str | None:
        """Why a saved result cannot be taken up, apart from its origin."""

    @abc.abstractmethod
    def resume(self, saved: Any) -> None:
        """Take up from a saved result of the same job."""

    def carry_out(
        self,
        *,
        devices: Any,
        executor: Any,
        checkpoint: Any,
        progress: bool | None,
        retuned: bool = False,
    ) -> Any:
        """Finish the work, and give its result.

        If the method was `retuned` to the checkpoint, the file goes on naming the version that
        tuned it, so that the next resume does the same.
        """
        file, bar = Checkpoint(checkpoint), Progress(progress)
        try:
            with (
                bar,
                scheduler_for(self.job, self.keep_draws, devices, executor) as scheduler,
                file.held(scheduler),
            ):
                self._require_agreement(scheduler)
                saved = file.resumable(self.job, scheduler, self.origin, self.objection)
                if saved is not None:
                    self.resume(saved)
                    self.origin = dataclasses.replace(
                        self.origin,
                        identity=(saved._origin if retuned else self.origin).identity,
                        probe=saved._origin.probe,
                        backend=saved._origin.backend,
                    )
                with (
                    file.saving(self.result),
                    contextlib.closing(self.advance(scheduler)) as pieces,
                ):
                    for share, replications in pieces:
                        self.origin = self.origin.also_on(scheduler.backend)
                        if self.origin.probe is None:
                            self.origin = dataclasses.replace(self.origin, probe=scheduler.probe)
                        if scheduler.leads:
                            bar.update(share, replications)
                        file.save_if_due(self.result)
                file.save(result := self.result())
        except KeyboardInterrupt:
            partial = self.result()
            kept = f"Its result so far is this exception's `partial`:\n{partial}" if partial else ""
            raise Interrupted(f"The run was interrupted. {kept}", partial) from None
        return result

    def _misfit(self, tallies: Iterable[Tally], replications: int | None) -> str | None:
        """Why the work cannot go on from these saved tallies."""
        for tally in tallies:
            if replications is not None and tally.count > replications:
                return f"there are {tally.count:,} replications, which is more than were asked for"
            if (kept := bool(tally.draws)) != bool(self.keep_draws):
                return f"keep_draws is {kept}, not {not kept}"
        return None

    def _require_agreement(self, scheduler: Scheduler) -> None:
        leading = scheduler.from_leader(lambda: self.origin)
        if leading is not self.origin and (difference := self.origin.difference(leading)):
            raise ArgumentError(
                "Under jax.distributed all processes share one job, but this one's differs from "
                f"that of process 0: {difference}. To run in one process alone, pass "
                "devices=jax.local_devices()."
            )
