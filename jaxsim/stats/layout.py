"""The structure of a result, and its correspondence with a flat vector of outputs."""

import dataclasses
import functools
import math
from typing import Any, Self

import jax
import numpy as np

from jaxsim.core.errors import ArgumentError
from jaxsim.core.trees import Tree, dotted


@dataclasses.dataclass(frozen=True)
class Layout:
    """The pytree structure and the leaves' shapes of what `f` returns."""

    structure: Any
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, tree: Tree, leading_axes: int = 0) -> Self:
        """The layout of one result, or of a batch of them with this many leading axes."""
        leaves, structure = jax.tree.flatten(tree)
        return cls(structure, tuple(np.shape(leaf)[leading_axes:] for leaf in leaves))

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """A label for each output: "f", "f[2]", "wait" or "queue[0, 1]"."""
        skeleton = jax.tree.unflatten(self.structure, range(len(self.shapes)))
        names = []
        for path, leaf in jax.tree.leaves_with_path(skeleton):
            stem = dotted(path)
            if not path or isinstance(path[0], jax.tree_util.SequenceKey):
                stem = "f" + jax.tree_util.keystr(path)
            names += [stem + (str(list(at)) if at else "") for at in np.ndindex(self.shapes[leaf])]
        return tuple(names)

    def flatten(self, batch: Tree) -> np.ndarray:
        """A batch of n results as an (n, d) array."""
        columns = [
            np.reshape(leaf, (len(leaf), math.prod(shape)))
            for leaf, shape in zip(jax.tree.leaves(batch), self.shapes, strict=True)
        ]
        return columns[0] if len(columns) == 1 else np.concatenate(columns, axis=1)

    def vector(self, given: Tree, name: str) -> np.ndarray:
        """A user's finite values for the outputs, such as their true means, as a flat vector."""
        try:
            parts = zip(self.structure.flatten_up_to(given), self.shapes, strict=True)
            vector = np.concatenate([np.asarray(x, float).reshape(s).ravel() for x, s in parts])
            if np.isfinite(vector).all():
                return vector
        except (TypeError, ValueError):
            pass
        shapes = jax.tree.unflatten(self.structure, [list(shape) for shape in self.shapes])
        wanted = "a finite number" if shapes == [] else f"finite, and have f's shapes, {shapes}"
        raise ArgumentError(f"{name} must be {wanted}, not {given!r}.")

    def unflatten(self, vector: np.ndarray) -> Tree:
        """A vector of d outputs as a result, with Python floats for scalars.

        Axes before the last become the leading axes of each leaf.
        """
        ends = np.cumsum([math.prod(shape) for shape in self.shapes])
        shapes = [vector.shape[:-1] + shape for shape in self.shapes]
        leaves = [
            part.reshape(shape).copy() if shape else part.item()
            for part, shape in zip(np.split(vector, ends[:-1], axis=-1), shapes, strict=True)
        ]
        return jax.tree.unflatten(self.structure, leaves)
