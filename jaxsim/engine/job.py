"""What is to be simulated: first as a user's method, and then as a program and its numbers."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, Self

import jax
import numpy as np

from jaxsim.core import tracing
from jaxsim.core.arguments import one_of, whole_number
from jaxsim.core.chain import Chain
from jaxsim.core.errors import ArgumentError
from jaxsim.core.keys import seed_words
from jaxsim.core.method import STEP_LIMIT, Method, default_cap
from jaxsim.core.trees import dotted, is_traced
from jaxsim.engine.devices import platform_of
from jaxsim.engine.program.program import Program, program_of, without_keys


@dataclasses.dataclass(frozen=True, eq=False)
class TracedJob:
    """All that a back end needs, here or on another host. It holds none of the user's code.

    Attributes:
        values: An array for each of the program's arguments.
        varied: For a sweep, the places of the values that have a row for each grid point.
        keep_extra: Whether `Draw.extra` is stored.
        memory: The bytes that one worker may take, once a pool has shared them out.
    """

    program: Program
    values: tuple[np.ndarray, ...]
    varied: tuple[int, ...] | None
    seeds: np.ndarray
    max_steps: int
    keep_extra: bool
    backend: str
    lanes: int | None
    memory: int | None

    def precision(self) -> Any:
        return precision(self.program.dtype)


@dataclasses.dataclass(frozen=True, eq=False)
class Job:
    """A method and a seed: together they fix every replication.

    Attributes:
        method: The method.
        seeds: The seed's two uint32 words, with a row for each grid point.
        max_steps: The cap on one replication.
        dtype: The floating-point type of the simulation.
        lanes: The replications that advance together, or None to choose by device and state.
        grid: For a sweep, the values at each grid point of some leaves of the method, keyed by
            their places in `jax.tree.leaves(method)`. None for a plain run.
        memory: The bytes that lanes and buffers may take on a device, or None for usual sizes.
        backend: "native", "xla" or "auto".
    """

    method: Method[Any]
    seeds: np.ndarray
    max_steps: int
    dtype: np.dtype
    lanes: int | None = None
    grid: Mapping[int, np.ndarray] | None = None
    memory: int | None = None
    backend: str = "auto"

    @classmethod
    def of(
        cls,
        method: Method[Any],
        seed: Any,
        *,
        max_steps: int | None = None,
        dtype: Any = None,
        lanes: int | None = None,
        memory: float | None = None,
        backend: str = "auto",
        devices: Any = None,
        executor: Any = None,
    ) -> Self:
        """A job from a user's arguments, checked. The default dtype suits where it will run."""
        _require_method(method)
        if is_traced(method, seed):
            raise ArgumentError(
                "A run works from the host, so it cannot be inside jit, vmap or grad. There, use "
                "the pure form, method(key). To vary parameters, use sweep or js.gradient."
            )
        if max_steps is None:
            max_steps = int(default_cap(int(method.planned_steps())))
        platform = platform_of(devices, executor)
        if dtype is None:
            dtype = np.float32 if platform == "tpu" else np.float64
        return cls(
            method,
            seed_words(seed)[None],
            whole_number("max_steps", max_steps, 1, STEP_LIMIT + 10**8),
            _float_type(dtype),
            None if lanes is None else whole_number("lanes", lanes, 1, 2**24),
            memory=None if memory is None else whole_number("memory, in bytes,", memory),
            backend=one_of("backend", backend, ("auto", "native", "xla")),
        )

    def precision(self) -> Any:
        """A context in which this thread's JAX computes in the job's type."""
        return precision(self.dtype)

    def traced(self, keep_extra: bool = False) -> TracedJob:
        """The job as a program. A method is traced only the first time."""
        grid = self.grid or {}
        with self.precision():
            values = [
                _in_precision(grid.get(place, leaf), self.dtype, path)
                for place, (path, leaf) in enumerate(jax.tree.leaves_with_path(self.method))
            ]
            numbers = [value[0] if place in grid else value for place, value in enumerate(values)]
            program, tables = program_of(self.method, numbers, self.dtype)
        varied = None if self.grid is None else tuple(sorted(grid))
        options = (keep_extra, self.backend, self.lanes, self.memory)
        return TracedJob(program, (*values, *tables), varied, self.seeds, self.max_steps, *options)


@contextlib.contextmanager
def precision(dtype: np.dtype) -> Iterator[None]:
    """In this thread, compute in a type. Each lane is on one device, whatever mesh is set."""
    meshless = jax.sharding.get_abstract_mesh().empty
    with (
        jax.enable_x64(dtype == np.float64),
        contextlib.nullcontext() if meshless else jax.set_mesh(None),
    ):
        yield


def _float_type(dtype: Any) -> np.dtype:
    for known in map(np.dtype, (np.float32, np.float64)):
        try:
            if np.dtype(dtype) == known:
                return known
        except TypeError:
            break
    raise ArgumentError(f'dtype must be "float32" or "float64", not {dtype!r}.')


def _in_precision(leaf: Any, dtype: np.dtype, path: Any) -> np.ndarray:
    given = np.asarray(without_keys(leaf))
    floating = jax.dtypes.issubdtype(given.dtype, np.floating)
    with np.errstate(over="ignore"):
        held = np.asarray(
            given, dtype if floating else jax.dtypes.canonicalize_dtype(given.dtype), "C"
        )
    if held.dtype != given.dtype:
        lost = np.isinf(held) & np.isfinite(given) if floating else held != given
        if lost.any():
            name = dotted(path)
            remedy = "" if floating else ", or give it as a float"
            raise ArgumentError(
                f"{name} holds {given[lost].flat[0]}, which is too large for the {held.dtype} that "
                f'a run in {dtype} has. Use dtype="float64"{remedy}.'
            )
    return tracing.fresh_views(held)


def _require_method(method: Any) -> None:
    """Refuse anything else, and say how to make a method from what was given."""
    if isinstance(method, Method):
        return
    hint = ""
    if isinstance(getattr(method, "method", None), Method):
        hint = " Give its `method`."
    elif isinstance(method, Chain) or hasattr(method, "for_duration"):
        hint = " Use steady_state(model, seed=...), or choose_method(model, seed=...).method."
        hint += " For a fixed time, use its for_duration(...)." * hasattr(method, "for_duration")
    raise ArgumentError(
        "method must be a method such as regenerative(chain, f, atom) or replicate(function), "
        f"not {type(method).__name__}.{hint}"
    )
