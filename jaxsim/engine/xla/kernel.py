"""A job's loop, compiled by XLA for one device, and the worker that drives it."""

import concurrent.futures
import contextlib
import dataclasses
import functools
import math
import threading
import time
from typing import Any

import jax
import numpy as np

from jaxsim.core.status import Status
from jaxsim.engine import cache, sizing
from jaxsim.engine.chunks import Batch, Cancel, Chunk, Effort, finished_draws
from jaxsim.engine.job import TracedJob
from jaxsim.engine.xla.loop import NOWHERE, Inputs, Loop, Order, Report

_CALL_SECONDS = 0.05
# A trip holds a lane's old state, its new state, and temporaries of about their size.
_COPIES = 4
# An accelerator's draws go to the host in pages of this many rows, as far as they are filled.
_PAGE = 2**16
_ORDER = jax.ShapeDtypeStruct((len(Order._fields),), np.uint32)

_ON_A_CPU: Any = {
    # With AVX-512, this takes up to two fifths off a step of scalar arithmetic.
    "xla_cpu_prefer_vector_width": 512,
    # XLA would otherwise spread one loop over the cores, which all have work of their own.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",
}
# On a CPU, a batch of these waits for XLA's threads from within one of them. As many batches at
# once as there are threads would wait for ever, so such programs take turns.
_LAPACK = frozenset(
    """cholesky custom_linear_solve eig eigh geqp3 geqrf hessenberg householder_product lu qr schur
    svd triangular_solve tridiagonal tridiagonal_solve""".split()
)
_turns = threading.Lock()


@dataclasses.dataclass(frozen=True, eq=False)
class Functions:
    """Compiled: a new pool on the device, the loop, and a page of the pool's draws."""

    empty: Any
    loop: Any
    page: Any


def is_cpu(platform: str) -> bool:
    return platform == "cpu"


class XlaKernel:
    """See `chunks.Kernel`."""

    backend = "xla"

    def __init__(self, job: TracedJob, device: Any) -> None:
        self.job = job
        stored, self.places = job.program.stored(job.keep_extra)
        loop, self.lanes, self.capacity = _sized(job, device.platform)
        self.trips, self.paged = loop.trips, not is_cpu(device.platform)
        used = {op.name for block in job.program.blocks for op in block.walk()}
        self.turn: Any = (
            _turns if device.platform == "cpu" and used & _LAPACK else contextlib.nullcontext()
        )
        way = (
            "xla",
            device,
            self.paged,
            job.varied,
            job.seeds.shape,
            stored,
            self.lanes,
            self.capacity,
        )
        with job.precision():
            self.inputs = jax.device_put(_inputs(job), device)
            self.functions = cache.compiled(job.program, way, lambda: self._compile(loop, device))

    def worker(self) -> "XlaWorker":
        return XlaWorker(self)

    def _compile(self, loop: Loop, device: Any) -> Functions:
        here = jax.sharding.SingleDeviceSharding(device)
        empty = functools.partial(loop.empty, self.lanes, self.capacity + 1)
        pool = jax.tree.map(lambda leaf: leaf.update(sharding=here), jax.eval_shape(empty))
        rows, page = min(_PAGE, self.capacity + 1), None
        if self.paged:
            read = jax.jit(
                lambda draws, at: [jax.lax.dynamic_slice_in_dim(x, at, rows) for x in draws]
            )
            page = read.lower(pool.draws, np.int32(0)).compile()
        lowered = jax.jit(loop.__call__, donate_argnums=0).lower(pool, self.inputs, _ORDER)
        return Functions(
            jax.jit(empty, out_shardings=here).lower().compile(),
            lowered.compile(_ON_A_CPU if device.platform == "cpu" else None),
            page,
        )


def export_kernel(job: TracedJob, platform: str) -> Any:
    """Lower a job's loop for a platform that this machine need not have."""
    loop, lanes, capacity = _sized(job, platform)
    with job.precision():
        pool = jax.eval_shape(functools.partial(loop.empty, lanes, capacity + 1))
        leaves, structure = jax.tree.flatten((pool, _inputs(job), _ORDER))
        flat = jax.jit(lambda given: jax.tree.leaves(loop(*jax.tree.unflatten(structure, given))))
        return jax.export.export(flat, platforms=[platform])(leaves)


def _inputs(job: TracedJob) -> Inputs:
    return Inputs(job.values, job.seeds, np.int32(job.max_steps))


def _sized(job: TracedJob, platform: str) -> tuple[Loop, int, int]:
    """The loop, its lanes and its capacity. Lanes fit a CPU's cache, or fill another device."""
    stored, _ = job.program.stored(job.keep_extra)
    loop = Loop(job.program, job.varied, stored, is_cpu(platform))
    lane = sum(var.nbytes for var in jax.tree.leaves(loop.lane))
    draw = sum(job.program.result.outputs[place].nbytes for place in stored)
    room, most = (2**18, 512) if platform == "cpu" else (2**28, 2**16)
    usual = job.lanes or max(8, min(most, sizing.power_of_two(room // lane)))
    return loop, *sizing.fit(job, platform, usual, lambda lanes: _COPIES * lane * lanes, draw)


class XlaWorker:
    """Takes a chunk through the loop, in calls short enough to interrupt."""

    def __init__(self, kernel: XlaKernel) -> None:
        self._kernel, self._blocks = kernel, 1.0
        self._pool: Any = None

    def simulate(self, chunk: Chunk, cancel: Cancel | None = None) -> Batch:
        """See `chunks.Worker`."""
        kernel, began = self._kernel, time.perf_counter()
        if chunk.size > kernel.capacity:
            raise ValueError(f"{chunk} exceeds the capacity, {kernel.capacity}.")
        report, trips, busy = None, 0, 0.0
        with kernel.job.precision():
            while report is None or report.lowest_running < report.lowest_failed:
                if cancel:
                    raise concurrent.futures.CancelledError
                report = self._call(chunk, restart=report is None)
                trips, busy = trips + report.blocks * kernel.trips, busy + report.busy_trips
            failed = report.lowest_failed != NOWHERE
            count = report.lowest_failed if failed else chunk.size
            draws = finished_draws(kernel.places, self._buffers(count), count)
        effort = Effort(time.perf_counter() - began, trips * kernel.lanes, busy)
        return Batch(chunk, draws, Status(report.failure) if failed else None, effort)

    def _call(self, chunk: Chunk, restart: bool) -> Report:
        functions, blocks = self._kernel.functions, math.ceil(self._blocks)
        first = divmod(chunk.first, 2**32)
        order = Order(*first, chunk.count, chunk.points.start, chunk.size, restart, blocks)
        pool, self._pool = self._pool or functions.empty(), None
        with self._kernel.turn:
            began = time.perf_counter()
            self._pool, packed = functions.loop(
                pool, self._kernel.inputs, np.array(order, np.uint32)
            )
            packed = np.asarray(packed)
        report = Report(*packed.tolist())._replace(busy_trips=packed[-1:].view(np.float32).item())
        if report.blocks == blocks:
            pace = blocks / (time.perf_counter() - began)
            self._blocks = min(pace * _CALL_SECONDS, 8 * self._blocks)
        return report

    def _buffers(self, count: int) -> list[np.ndarray]:
        """At least the first `count` rows of the draws, on the host."""
        draws = self._pool.draws
        if not self._kernel.paged:
            return list(map(np.asarray, draws))
        rows = min(_PAGE, len(draws[0]))
        starts = [min(start, len(draws[0]) - rows) for start in range(0, max(count, 1), rows)]
        pages = jax.device_get([self._kernel.functions.page(draws, np.int32(at)) for at in starts])
        buffers = [np.empty((starts[-1] + rows, *x.shape[1:]), x.dtype) for x in draws]
        for start, page in zip(starts, pages, strict=True):
            for buffer, part in zip(buffers, page, strict=True):
                buffer[start : start + rows] = part
        return buffers
