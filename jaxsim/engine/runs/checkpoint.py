"""Keeps a file up to date with a run, and decides whether a run may take up from one."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterator
from typing import Any

from jaxsim.engine.chunks import Chunk
from jaxsim.engine.job import Job
from jaxsim.engine.runs import identity
from jaxsim.engine.runs.tuning import with_tuning
from jaxsim.engine.scheduling.scheduler import Scheduler, ThreadScheduler
from jaxsim.results.loading import load
from jaxsim.storage import archive
from jaxsim.storage.archive import StorageError
from jaxsim.storage.origin import Origin

_SAVE_SECONDS = 3.0
# Slow saves, of many kept draws say, are spaced out to take at most this share of the time.
_SAVE_SHARE = 0.02


class Checkpoint:
    """A user's `checkpoint` argument. With None, it does nothing."""

    def __init__(self, path: Any) -> None:
        self._path = None if path is None else archive.as_path("checkpoint", path)
        self._writes = False
        self._due = 0.0

    @contextlib.contextmanager
    def held(self, scheduler: Scheduler) -> Iterator[None]:
        """Keep other jobs away from the file. Of several processes, only the leader uses it."""
        with contextlib.ExitStack() as stack:
            if self._path is not None and scheduler.leads:
                stack.enter_context(archive.locked(self._path))
                self._writes, self._due = True, time.monotonic() + _SAVE_SECONDS
            yield

    def resumable(
        self, job: Job, scheduler: Scheduler, origin: Origin, objection: Callable[[Any], str | None]
    ) -> Any:
        """What the file holds, or None if there is no file yet. Another job's is refused."""
        path = self._path
        saved = scheduler.from_leader(lambda: load(path) if path and path.exists() else None)
        if saved is None:
            return None
        reason: str | None
        tuning = None
        if saved._origin is None:
            reason = "the result does not record its replications"
        elif not (reason := objection(saved)):
            tuning = saved._origin.identity.tuning_for(origin.identity)
            reason = saved._origin.difference(origin) or _change_in_draws(
                saved._origin, origin, job, scheduler
            )
        if reason:
            refusal = StorageError(
                f"This job cannot take up from {path}: in that file, {reason}. Use another path "
                "for a new job. jaxsim.load reads the file as it is."
            )
            refusal._other = saved._origin and saved._origin.identity
            refusal._tuning = tuning
            raise refusal
        return saved

    @contextlib.contextmanager
    def saving(self, result: Callable[[], Any]) -> Iterator[None]:
        """Save the work so far if it ends in an error or a Ctrl-C."""
        try:
            yield
        except BaseException as error:
            if self._writes and not isinstance(error, StorageError):
                self.save(result())
            raise

    def save_if_due(self, result: Callable[[], Any]) -> None:
        """Save if a few seconds have passed since the last time."""
        if self._writes and (began := time.monotonic()) >= self._due:
            self.save(result())
            now = time.monotonic()
            self._due = now + max(_SAVE_SECONDS, (now - began) / _SAVE_SHARE)

    def save(self, result: Any) -> None:
        """Save now. If that fails, the error carries the result."""
        if self._path is None or not self._writes or result is None:
            return
        try:
            archive.write(self._path, result._record())
        except StorageError as error:
            error.partial = result
            error.add_note("The result so far is this exception's `partial`.")
            raise


def with_saved_tuning(
    method: Any, job_of: Callable[[Any], Job], work_on: Callable[[Job], Any], **options: Any
) -> Any:
    """Carry out `work_on(job_of(method))`, or failing that the same job as it was saved.

    What jaxsim chooses, such as a warm-up or a kernel's step size, may differ between versions and
    machines. A checkpoint goes on as it was begun. All else about it is checked as usual.
    The options are those of `BaseRun.carry_out`.
    """
    job = job_of(method)
    try:
        return work_on(job).carry_out(**options)
    except StorageError as refusal:
        saved, retuned = refusal._other, getattr(method, "retuned", None)
        older, tuning = None, refusal._tuning
        if saved and retuned and saved.toolchain != identity.toolchain():
            older = retuned(method, saved)
        if older is None and not tuning:
            raise
    job = with_tuning(job if older is None else job_of(older), tuning)
    return work_on(job).carry_out(retuned=True, **options)


def _change_in_draws(saved: Origin, origin: Origin, job: Job, scheduler: Scheduler) -> str | None:
    """Programs traced by different toolchains cannot be compared, but their draws can."""
    if saved.probe is None or saved.identity.toolchain == origin.identity.toolchain:
        return None
    probe = saved.probe._replace(table=saved.probe.table[: scheduler.capacity])
    chunk = Chunk(probe.first, len(probe.table), range(probe.point, probe.point + 1))

    def repeated_by(scheduler: Scheduler) -> bool:
        (outcome,) = scheduler.map(lambda batch: None, [chunk])
        return probe.matches(outcome.probe, origin.identity.dtype)

    def repeated_by_xla() -> bool:
        with ThreadScheduler(dataclasses.replace(job, backend="xla", memory=None)) as other:
            return repeated_by(other)

    # Rounding differs between back ends, and in a sampler that uses float32 it may change a draw.
    moved = saved.backend == "xla" != scheduler.backend
    if repeated_by(scheduler) or (moved and scheduler.from_leader(repeated_by_xla)):
        return None
    return f"the same replications gave other draws (under {saved.identity.toolchain})"
