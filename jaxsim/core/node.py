"""Frozen dataclasses that are pytrees, so that new numbers do not mean new programs."""

import dataclasses
from typing import Any, ClassVar, Self, dataclass_transform

import jax


def static(default: Any = dataclasses.MISSING) -> Any:
    """Mark a number that shapes the program, such as a size. It is not traced."""
    return dataclasses.field(default=default, metadata={"static": True})


class _Fixed:
    """A static value. Functions are compared by identity, since not all can be hashed."""

    def __init__(self, value: Any) -> None:
        self.value = value
        self._identity = id(value) if callable(value) else value

    def __hash__(self) -> int:
        return hash(self._identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Fixed) and self._identity == other._identity


@dataclass_transform(frozen_default=True, eq_default=False)
class Node:
    """Subclasses become frozen dataclasses and pytrees.

    Functions, strings and fields marked `static()` are part of the program. All other fields
    are traced arguments. `__post_init__` runs only when a user builds the object, so it may
    check concrete values.
    """

    # The dotted names of the numbers that jaxsim chose, as a pilot does. A checkpoint goes on with
    # those that it was begun with. It is no field: `_replace` sets it, and flattening drops it.
    _chosen: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[list[tuple[Any, Any]], Any]:
        traced, fixed = {}, {}
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            value = getattr(self, field.name)
            is_code = isinstance(value, str) or (callable(value) and not isinstance(value, Node))
            if is_code or field.metadata.get("static"):
                fixed[field.name] = _Fixed(value)
            else:
                traced[field.name] = value
        children = [(jax.tree_util.GetAttrKey(name), value) for name, value in traced.items()]
        return children, (tuple(traced), tuple(fixed.items()))

    @classmethod
    def _unflatten(cls, layout: Any, children: Any) -> Self:
        names, fixed = layout
        node = object.__new__(cls)
        vars(node).update(zip(names, children, strict=True))
        vars(node).update((name, holder.value) for name, holder in fixed)
        return node

    def _replace(self, **changes: Any) -> Self:
        """A copy with some fields changed, and not checked again."""
        node = object.__new__(type(self))
        vars(node).update(vars(self), **changes)
        return node
