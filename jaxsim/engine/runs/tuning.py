"""The numbers in a job that jaxsim chose, which a checkpoint keeps whole and hands back.

An adaptation magnifies rounding, so under another JAX or on another processor it ends elsewhere.
"""

import dataclasses
from collections.abc import Iterator

import jax
import numpy as np

from jaxsim.core.node import Node
from jaxsim.core.trees import dotted
from jaxsim.engine.job import Job
from jaxsim.storage.origin import Tuning


def tuning_of(job: Job) -> Tuning:
    """The leaves that are marked as chosen in any part of the job's method."""
    chosen, grid = tuple(_chosen_in(job.method)), job.grid or {}
    return {
        dotted(path): grid[place] if place in grid else np.asarray(leaf)[None]
        for place, (path, leaf) in enumerate(jax.tree.leaves_with_path(job.method))
        if f"{dotted(path)}.".startswith(chosen)
    }


def with_tuning(job: Job, tuning: Tuning | None) -> Job:
    """The job with some of its leaves replaced."""
    if not tuning:
        return job
    named, structure = jax.tree.flatten_with_path(job.method)
    leaves, grid = [leaf for _, leaf in named], dict(job.grid or {})
    for place, (path, _) in enumerate(named):
        if (rows := tuning.get(dotted(path))) is not None:
            leaves[place] = rows[0]
            grid.pop(place, None)
            if len(rows) > 1:
                grid[place] = rows
    method = jax.tree.unflatten(structure, leaves)
    return dataclasses.replace(job, method=method, grid=None if job.grid is None else grid)


def _chosen_in(node: Node, prefix: str = "") -> Iterator[str]:
    yield from (f"{prefix}{name}." for name in node._chosen)
    parts = jax.tree.leaves_with_path(
        node, lambda part: part is not node and isinstance(part, Node)
    )
    for path, part in parts:
        if isinstance(part, Node):
            yield from _chosen_in(part, f"{prefix}{dotted(path)}.")
