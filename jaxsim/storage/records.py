"""The parts of a result as records, and back. See docs/reference/saved-files.md.

Every later release must read these, so each field is named here, apart from the classes that
hold it in memory. A new field needs a default on reading, and a changed one a new version.
"""

import collections
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxsim.core.errors import ArgumentError
from jaxsim.core.method import Draw
from jaxsim.core.trees import Tree
from jaxsim.stats.layout import Layout
from jaxsim.stats.summary import Summary
from jaxsim.stats.tally import Tally
from jaxsim.storage.archive import Record
from jaxsim.storage.origin import Identity, Origin, Probe, Span

_DRAW_FIELDS = ("value", "steps", "status", "length", "extra", "diagnostic")


def tree_record(tree: Tree) -> Record:
    """A pytree. A class of the user's is kept as a named tuple, since a file holds no code."""
    if tree is None or isinstance(tree, bool | int | float | str | np.ndarray):
        return tree
    if isinstance(tree, np.generic | jax.Array):
        return np.asarray(tree) if tree.ndim else tree.item()
    if isinstance(tree, dict):
        kind = "ordered_dict" if isinstance(tree, collections.OrderedDict) else "dict"
        return {kind: [[tree_record(key), tree_record(item)] for key, item in tree.items()]}
    if jax.tree_util.all_leaves([tree]):
        raise ArgumentError(f"A file can hold numbers, arrays and strings, but not {tree!r}.")
    children = jax.tree.leaves_with_path(tree, is_leaf=lambda node: node is not tree)
    items = [tree_record(child) for _, child in children]
    keys = [path[0] for path, _ in children]
    if keys and all(isinstance(key, jax.tree_util.GetAttrKey) for key in keys):
        return {"class": type(tree).__name__, "fields": [key.name for key in keys], "items": items}
    return {"list" if isinstance(tree, list) else "tuple": items}


def tree_from(record: Record) -> Tree:
    """The inverse of `tree_record`."""
    match record:
        case {"dict": pairs}:
            return {tree_from(key): tree_from(item) for key, item in pairs}
        case {"ordered_dict": pairs}:
            return collections.OrderedDict(tree_from({"dict": pairs}))
        case {"list": items}:
            return [tree_from(item) for item in items]
        case {"tuple": items}:
            return tuple(map(tree_from, items))
        case {"class": name, "fields": fields, "items": items}:
            return _named_tuple(name, tuple(fields))(*map(tree_from, items))
    return record


@functools.cache
def _named_tuple(name: str, fields: tuple[str, ...]) -> Any:
    return collections.namedtuple(name, fields, rename=True)


def tallies_record(tallies: Sequence[Tally]) -> Record:
    """Tallies of one layout, with each field stacked into one array. None if there are none."""
    if not tallies:
        return None
    first, summaries = tallies[0], [tally.summary for tally in tallies]
    numbered = jax.tree.unflatten(first.layout.structure, range(len(first.layout.shapes)))
    draws = joined([batch for tally in tallies for batch in tally.draws])
    products = [summary.products for summary in summaries if summary.products is not None]
    return {
        "structure": tree_record(numbered),
        "shapes": first.layout.shapes,
        "ratio": first.ratio,
        "resolution": first.resolution,
        "count": [int(tally.count) for tally in tallies],
        "steps": [int(tally.steps) for tally in tallies],
        "mean": np.stack([summary.mean for summary in summaries]),
        "sums": np.stack([summary.sums for summary in summaries]),
        "products": np.stack(products) if products else None,
        "extremes": np.hstack([summary.extremes for summary in summaries]),
        "extremes_count": [summary.extremes.shape[1] for summary in summaries],
        "diagnostic": tallies_record([tally.diagnostic for tally in tallies if tally.diagnostic]),
        "draws": draws and {name: tree_record(getattr(draws, name)) for name in _DRAW_FIELDS},
    }


def tallies_from(record: Record) -> list[Tally]:
    """The inverse of `tallies_record`."""
    if record is None:
        return []
    structure = jax.tree.structure(tree_from(record["structure"]))
    layout = Layout(structure, tuple(map(tuple, record["shapes"])))
    extremes = np.hsplit(record["extremes"], np.cumsum(record["extremes_count"])[:-1])
    diagnostics, products = tallies_from(record["diagnostic"]), record["products"]
    draws = record["draws"] and Draw(**{n: tree_from(record["draws"][n]) for n in _DRAW_FIELDS})
    ends = np.cumsum(record["count"], dtype=object)
    return [
        Tally(
            layout=layout,
            summary=Summary(
                count=count,
                mean=record["mean"][i],
                sums=record["sums"][i],
                products=None if products is None else products[i],
                extremes=extremes[i],
            ),
            steps=record["steps"][i],
            ratio=record["ratio"],
            resolution=record["resolution"],
            diagnostic=diagnostics[i] if diagnostics else None,
            draws=(sliced(draws, ends[i] - count, ends[i]),) if draws else (),
        )
        for i, count in enumerate(record["count"])
    ]


def joined(batches: Sequence[Draw]) -> Draw | None:
    """Batches of draws end to end, in the first one's classes. None if there are none."""
    if not batches:
        return None
    leaves = [np.concatenate(parts) for parts in zip(*map(jax.tree.leaves, batches), strict=True)]
    return jax.tree.unflatten(jax.tree.structure(batches[0]), leaves)


def sliced(draws: Draw, start: int, stop: int) -> Draw:
    """Some of a batch of draws."""
    return jax.tree.map(lambda leaf: leaf[start:stop], draws)


def origin_record(origin: Origin | None) -> Record:
    """The job, its replications and its probe."""
    if origin is None:
        return None
    identity, probe = origin.identity, origin.probe
    return {
        "method": identity.method,
        "dtype": identity.dtype,
        "outputs": identity.outputs,
        "numbers": [[name, values.tolist()] for name, values in identity.numbers.items()],
        "toolchain": identity.toolchain,
        "operations": identity.operations,
        "constants": identity.constants,
        "tuning": list(identity.tuning.items()),
        "spans": [{"seed": s.seed, "first": s.first, "stop": s.stop} for s in origin.spans],
        "probe": probe and {"point": probe.point, "first": probe.first, "table": probe.table},
        "backend": origin.backend,
    }


def origin_from(record: Record) -> Origin | None:
    """The inverse of `origin_record`."""
    if record is None:
        return None
    identity = Identity(
        method=record["method"],
        dtype=record["dtype"],
        outputs=tuple(record["outputs"]),
        numbers={name: np.array(values, np.float64) for name, values in record["numbers"]},
        toolchain=record["toolchain"],
        operations=record["operations"],
        constants=record["constants"],
        tuning=dict(record.get("tuning", ())),
    )
    spans = tuple(Span(span["seed"], span["first"], span["stop"]) for span in record["spans"])
    probe = record["probe"]
    probe = probe and Probe(probe["point"], probe["first"], probe["table"])
    return Origin(identity, spans, probe, record.get("backend", "xla"))
