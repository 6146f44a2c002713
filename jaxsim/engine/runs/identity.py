"""Describes a job for its saved results, in terms that mean the same in another process."""

import hashlib
from typing import Any

import jax
import numpy as np

from jaxsim.core.arguments import whole_number
from jaxsim.core.method import Draw
from jaxsim.core.trees import dotted
from jaxsim.engine.job import Job
from jaxsim.engine.program.program import without_keys
from jaxsim.engine.runs.tuning import tuning_of
from jaxsim.storage.origin import Identity, Origin, Span

_SKETCH_SIZE = 256


def origin_of(job: Job, seed: np.ndarray, first: Any) -> Origin:
    """The origin of a run that is about to start at replication `first` of a seed's words."""
    first = whole_number("first_replication", first, 0, 2**62)
    traced, leaves = job.traced(), jax.tree.leaves_with_path(job.method)
    draw, digest = traced.program.draw_shapes, traced.program.digest
    summarised = {"f": draw.value, "length": draw.length, "diagnostic": draw.diagnostic}
    # Floats are kept apart from the hash, to be compared to rounding.
    constants = (*digest.constants, *traced.values[len(leaves) :])
    operations = hashlib.sha256(digest.structure.encode())
    for array in constants:
        operations.update(b"" if array.dtype.kind == "f" else array.tobytes())
    floats = [_sketch(array) for array in constants if array.dtype.kind == "f"]
    identity = Identity(
        method=type(job.method).__name__,
        dtype=job.dtype.name,
        outputs=tuple(
            dotted(path) + str(list(leaf.shape) or "")
            for path, leaf in jax.tree.leaves_with_path(summarised)
        ),
        numbers={
            dotted(path): _sketch((job.grid or {}).get(place, leaf))
            for place, (path, leaf) in enumerate(leaves)
        },
        toolchain=toolchain(),
        operations=operations.hexdigest(),
        constants=np.concatenate([np.zeros(0), *floats]),
        tuning=tuning_of(job),
    )
    return Origin(identity, (Span(int(seed[0]) << 32 | int(seed[1]), first, first),))


def toolchain() -> str:
    """What decides the program that a model is traced to."""
    from jaxsim import __version__

    return f"jaxsim {__version__}, jax {jax.__version__}, {jax.default_backend()}"


def draw_shapes(job: Job) -> Draw:
    """The shapes of one draw, in the classes that the job's functions return."""
    return job.traced().program.draw_shapes


def _sketch(value: Any) -> np.ndarray:
    """An array's numbers, or if there are many, unevenly weighted sums of blocks of them."""
    numbers = np.asarray(without_keys(value)).astype(np.float64).ravel()
    if numbers.size <= _SKETCH_SIZE:
        return numbers
    numbers = np.nan_to_num(numbers, copy=False, nan=np.e, posinf=np.pi, neginf=-np.pi)
    weights = (1 + np.arange(numbers.size) * np.sqrt(2) % 1) / (2 * numbers.size)
    starts = np.arange(_SKETCH_SIZE) * numbers.size // _SKETCH_SIZE
    return np.add.reduceat(numbers * weights, starts)
