"""Where a result came from: enough to refuse to mix it with another job's, or with itself."""

import dataclasses
import itertools
import re
from collections.abc import Mapping
from typing import NamedTuple, Self, TypeAlias

import jax
import numpy as np

from jaxsim.core.errors import ArgumentError
from jaxsim.core.method import Draw
from jaxsim.core.trees import Tree, dotted

_PROBED_DRAWS = 32
_PROBED_OUTPUTS = 8
_STEPS_TOLERANCE = 0.03

# Leaves of a method by name. Each has one row, or a row for each point of a sweep.
Tuning: TypeAlias = Mapping[str, np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False)
class Identity:
    """A description of a job that holds across processes, apart from its seed.

    Numbers are compared to rounding, since one that a pilot run chose is repeatable only so far.

    Attributes:
        method: The name of the method's class.
        dtype: The floating-point type of the simulation.
        outputs: The name and shape of each part of a draw that is summarised.
        numbers: The model's parameters and the method's own numbers, by name.
        toolchain: The versions of jaxsim and JAX, and the platform.
        operations: A digest of the traced program. Only one toolchain's digests can be compared.
        constants: The floating-point numbers that are written into that program.
        tuning: Those of the numbers that jaxsim chose, whole.
    """

    method: str
    dtype: str
    outputs: tuple[str, ...]
    numbers: Mapping[str, np.ndarray]
    toolchain: str
    operations: str
    constants: np.ndarray
    tuning: Tuning

    def difference(self, other: Self) -> str | None:
        """How another job differs, as "the dtype is <this one's>, not <the other's>"."""
        if self.method != other.method:
            return f"the method is {self.method}, not {other.method}"
        if self.dtype != other.dtype:
            return f"the dtype is {self.dtype}, not {other.dtype}"
        if _without_counts(self.outputs) != _without_counts(other.outputs):
            return f"the outputs are {', '.join(self.outputs)}, not {', '.join(other.outputs)}"
        # A later release may give a method more numbers, or fewer.
        shared = self.numbers.keys() & other.numbers.keys()
        for name in sorted(shared, key=lambda name: (name in self.tuning, name)):
            ours, theirs = self.numbers[name], other.numbers[name]
            if not _alike(ours, theirs, _residue(ours)):
                if ours.size == theirs.size == 1:
                    return f"{name} is {ours.item():.12g}, not {theirs.item():.12g}"
                return f"{name} has other values"
        if self.toolchain == other.toolchain and not (
            self.operations == other.operations and _alike(self.constants, other.constants)
        ):
            return "the code of the model or of f differs, or a value that it refers to"
        return None

    def tuning_for(self, other: Self) -> Tuning:
        """What a job must take over to be this one. Nothing, if a user's numbers differ too."""
        changed = {
            name: ours
            for name, ours in self.tuning.items()
            if (theirs := other.tuning.get(name)) is not None
            and not np.array_equal(ours, theirs, equal_nan=True)
            # One adaptation's metric may be a matrix, and the other's a diagonal.
            and set(ours.shape[1:]) == set(theirs.shape[1:])
        }
        rest = {name: value for name, value in self.numbers.items() if name not in changed}
        untraced = dataclasses.replace(self, numbers=rest, toolchain="")
        return {} if untraced.difference(other) else changed

    def tree(self, name: str, like: Tree) -> Tree | None:
        """The numbers under a name, in the form of `like`. None unless all were kept whole."""
        leaves = []
        for path, leaf in jax.tree.leaves_with_path(like):
            numbers = self.numbers.get(f"{name}.{dotted(path)}" if path else name)
            if numbers is None or numbers.size != leaf.size:
                return None
            leaves.append(numbers.astype(leaf.dtype).reshape(leaf.shape)[()])
        return jax.tree.unflatten(jax.tree.structure(like), leaves)


class Span(NamedTuple):
    """Replications `first` to `stop` − 1 of a seed."""

    seed: int
    first: int
    stop: int


class Probe(NamedTuple):
    """A few draws in a row, by which a model is recognised under another toolchain.

    `table` has a row for each: its steps, its length if it has one, and some of its outputs.
    """

    point: int
    first: int
    table: np.ndarray

    @classmethod
    def of(cls, draws: Draw, point: int, first: int, most: int) -> Self | None:
        """The first few of some draws, which start at this grid point and replication."""
        count = min(len(draws.steps), most, _PROBED_DRAWS)
        if not count:
            return None

        def columns(*trees: object) -> np.ndarray:
            return np.hstack([leaf[:count].reshape(count, -1) for leaf in jax.tree.leaves(trees)])

        values = columns(draws.value)
        some = values[:, :: -(-values.shape[1] // _PROBED_OUTPUTS)]
        return cls(point, first, columns(draws.steps, draws.length, some).astype(np.float64))

    def matches(self, other: Self | None, dtype: str) -> bool:
        """Whether they agree to rounding. In float32, that may send a few down another path.

        Rounding also decides just when contracting copies meet, so steps may differ a little.
        """
        if other is None or self.table.shape != other.table.shape:
            return False
        tolerance, strays = (1e-3, len(self.table) // 16) if dtype == "float32" else (1e-7, 0)
        close = np.abs(self.table - other.table) <= tolerance * np.abs(self.table).max(axis=0)
        close[:, 0] |= np.isclose(other.table[:, 0], self.table[:, 0], rtol=_STEPS_TOLERANCE)
        return bool((~close.all(axis=1)).sum() <= strays)


@dataclasses.dataclass(frozen=True, eq=False)
class Origin:
    """A job, and which of its replications a result holds. The probe is of the first span."""

    identity: Identity
    spans: tuple[Span, ...]
    probe: Probe | None = None
    backend: str = ""

    @property
    def count(self) -> int:
        """The number of replications."""
        return sum(span.stop - span.first for span in self.spans)

    def also_on(self, backend: str) -> Self:
        """The origin once more replications have been made by a back end, or by "one+another"."""
        names = {*self.backend.split("+"), *backend.split("+")} - {""}
        return dataclasses.replace(self, backend="+".join(sorted(names)))

    def with_count(self, count: int) -> Self:
        """The origin of a run that starts where this one does, and has so many replications."""
        seed, first, _ = self.spans[0]
        return dataclasses.replace(self, spans=(Span(seed, first, first + count),))

    def difference(self, other: Self) -> str | None:
        """Why these replications are not the start of another run's, or None if they are."""
        ours, theirs = self.spans[0], other.spans[0]
        if len(self.spans) > 1:
            return "the replications were merged from several ranges"
        if ours.seed != theirs.seed:
            return f"the seed is {ours.seed}, not {theirs.seed}"
        if ours.first != theirs.first:
            return f"first_replication is {ours.first}, not {theirs.first}"
        return self.identity.difference(other.identity)

    def merge(self, other: Self) -> Self:
        """The origin of both results together, if they are disjoint parts of one job."""
        if difference := other.identity.difference(self.identity):
            raise ArgumentError(f"Results of different jobs cannot be merged: {difference}.")
        spans = sorted(self.spans + other.spans)
        joined = spans[:1]
        for earlier, later in itertools.pairwise(spans):
            if earlier.seed != later.seed or earlier.stop < later.first:
                joined.append(later)
            elif earlier.stop == later.first:
                joined[-1] = joined[-1]._replace(stop=later.stop)
            else:
                raise ArgumentError(
                    f"Both results hold replications {later.first:,} to "
                    f"{min(earlier.stop, later.stop) - 1:,} of seed {later.seed}. Counting them "
                    "twice would make the interval too narrow. Give each run a seed or a "
                    "first_replication of its own."
                )
        leading = min(self, other, key=lambda origin: origin.spans[0])
        return dataclasses.replace(leading, spans=tuple(joined)).also_on(
            f"{self.backend}+{other.backend}"
        )


def _without_counts(outputs: tuple[str, ...]) -> tuple[str, ...]:
    """The outputs as they were named before a kernel's counts stood beside the trend."""
    kept = [name for name in outputs if not name.startswith("diagnostic.kernel_counts.")]
    if len(kept) == len(outputs):
        return outputs
    return tuple(re.sub(r"^diagnostic\.trend", "diagnostic", name) for name in kept)


def _residue(array: np.ndarray) -> float:
    """What rounding may leave in an entry that is 0 on paper. It varies with the processor."""
    largest = np.abs(array).max(initial=0, where=np.isfinite(array))
    return float(4 * array.size * np.finfo(np.float64).eps * largest)


def _alike(a: np.ndarray, b: np.ndarray, residue: float = 0.0) -> bool:
    return a.shape == b.shape and np.allclose(a, b, rtol=1e-10, atol=residue, equal_nan=True)
