"""The φ that regenerates most often (Andradóttir, Calvin and Glynn, 1995, problem (5)).

It maximises Σ_x π(x) min_y P(x, y) / φ(y). With the flows W(x, y) = π(x) P(x, y), that is to find
the rank-one table r(x) u(y) ≤ W(x, y) of the greatest sum. `law` is π, or its part on a small set.
"""

import math

import numpy as np

from jaxsim.finite.matrices import Sparse, rows_of
from jaxsim.finite.splitting import largest_weights

# The entries that are worked on at once.
_BATCH = 2**20
# The local search sees so many columns and entries at most, from each of so many rows.
_COLUMNS, _ENTRIES, _SEEDS = 256, 2**17, 3
_SWEEPS = 10
# What stands for 0 where logarithms are taken, as a share of the largest flow.
_TINY = 1e-60


def rate(kernel: Sparse, law: np.ndarray, start: np.ndarray) -> float:
    """The objective: how often an attempt succeeds, with the best λ for this φ."""
    return float(law @ largest_weights(kernel, start))


def best_rows(kernel: Sparse, law: np.ndarray, effort: float = math.inf) -> np.ndarray:
    """A few rows of P, the first of which is the best φ of all rows.

    The rate of φ is at most min_y (πP)(y) / φ(y). Rows are tried in the order of that bound, until
    it rules out the rest or about `effort` entries have been read.
    """
    firsts, widths = kernel.indptr[:-1], np.diff(kernel.indptr)
    with np.errstate(over="ignore"):
        bounds = np.minimum.reduceat((law @ kernel)[kernel.indices] / kernel.data, firsts)
    order = np.argsort(-bounds, kind="stable")
    # A row that covers another has an entry in the other's emptiest column.
    by_column = kernel.tocsc()
    heights = np.diff(by_column.indptr)
    emptiest = kernel.indices[np.lexsort((heights[kernel.indices], rows_of(kernel)))[firsts]]
    table = kernel.toarray() if kernel.nnz > len(law) ** 2 / 4 else None
    work = np.cumsum((heights[emptiest].astype(float) * widths)[order])
    rates, done = np.full(len(law), -1.0), 0
    while done < len(law) and bounds[order[done]] > rates.max() * (1 + 1e-12):
        spent = work[done - 1] if done else 0
        if spent > effort:
            break
        rows = order[done : max(np.searchsorted(work, spent + _BATCH), done + 1)]
        if table is None:
            rates[rows] = _sparse_rates(kernel, law, rows, by_column[:, emptiest[rows]])
        else:
            with np.errstate(all="ignore"):
                rates[rows] = [law @ np.fmin.reduce(table / table[row], axis=1) for row in rows]
        done += len(rows)
    return np.argsort(-rates, kind="stable")[: min(_SEEDS, done)]


def _sparse_rates(kernel: Sparse, law: np.ndarray, rows: np.ndarray, covers: Sparse) -> np.ndarray:
    """The rates of some rows. Column i of `covers` lists the states that may cover rows[i]."""
    which = np.repeat(np.arange(len(rows)), np.diff(covers.indptr))
    starts = kernel[rows[which]]
    with np.errstate(over="ignore"):
        ratios = kernel[covers.indices[rows_of(starts)], starts.indices] / starts.data
    weights = np.minimum.reduceat(ratios, starts.indptr[:-1])
    return np.bincount(which, law[covers.indices] * weights, len(rows))


def good_start(kernel: Sparse, law: np.ndarray, effort: float = math.inf) -> np.ndarray:
    """A local optimum, which is no worse than the best row, the best single state, or π."""
    arrivals = law @ kernel
    rows = [kernel[[row]].toarray()[0] for row in best_rows(kernel, law, effort)]
    starts = [np.arange(len(law)) == arrivals.argmax(), *rows, arrivals]
    starts += [_climbed(kernel, law, start) for start in starts[1:]]
    return _best(kernel, law, starts)


def _best(kernel: Sparse, law: np.ndarray, shapes: list[np.ndarray]) -> np.ndarray:
    starts = [shape / shape.sum() for shape in shapes if shape.any()]
    return max(starts, key=lambda start: rate(kernel, law, start))


def _climbed(kernel: Sparse, law: np.ndarray, start: np.ndarray) -> np.ndarray:
    """`start`, improved one coordinate of u or of r at a time, on the heaviest part of W."""
    columns = np.argsort(-start, kind="stable")[: min(_COLUMNS, np.count_nonzero(start))]
    block = kernel[:, columns]
    mass = law * block.sum(axis=1)
    rows = np.argsort(-mass, kind="stable")[: min(_ENTRIES // len(columns), np.count_nonzero(mass))]
    flows = law[rows, None] * block[rows].toarray()
    shape, total = start[columns], 0.0
    for _ in range(_SWEEPS if len(rows) else 0):
        sizes, by_columns = _sweep(flows, shape)
        shape, sizes = _sweep(flows.T, sizes) if sizes.any() else (by_columns, sizes)
        total, before = sizes.sum() * shape.sum(), total
        if not total > before * (1 + 1e-4):
            break
    climbed = np.zeros(len(law))
    climbed[columns] = np.nan_to_num(shape, posinf=0)
    return climbed


@np.errstate(all="ignore")
def _sweep(flows: np.ndarray, shape: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give each u(y) in turn its best value, and return (r, u).

    The sum is convex in u(y) between the values at which a row starts to bind, so one is best.
    """
    shape = shape.copy()
    # For each column, the r that the later columns allow. `sizes` is that for the earlier ones.
    allowed = np.where(shape > 0, flows / shape, np.inf).T
    later = np.minimum.accumulate(np.vstack([allowed[1:], allowed[:1] + np.inf])[::-1])[::-1]
    sizes = np.full(len(flows), np.inf)
    for y, column in enumerate(flows.T):
        free = np.minimum(sizes, later[y])
        live = (free > 0) & (free < np.inf)
        if live.any():
            order = np.argsort(column[live] / free[live])
            flow, size = column[live][order], free[live][order]
            values = flow / size
            bound = np.where(values > 0, (np.cumsum(flow) - flow) / values, 0)
            sums = (shape.sum() - shape[y] + values) * (np.cumsum(size[::-1])[::-1] + bound)
            # Of the rows that bind at 0, only the first counts them all.
            shape[y] = values[np.argmax(np.nan_to_num(sums, posinf=0))]
        if shape[y] > 0:
            sizes = np.minimum(sizes, column / shape[y])
    return np.where(np.isfinite(sizes), sizes, 0), shape


def optimal_start(kernel: Sparse, law: np.ndarray) -> np.ndarray:
    """The best φ, by comparing every maximal binding set: C(2n − 2, n − 1) of them for n states.

    In logarithms the constraints are linear and the objective is convex, so a vertex is best.
    """
    rows, columns = np.flatnonzero(law), np.flatnonzero(law @ kernel)
    flows = law[rows, None] * kernel[rows][:, columns].toarray()
    logs = _vertices(np.log(np.maximum(flows / flows.max(), _TINY)))
    sizes, shapes = logs[:, : len(rows)], logs[:, len(rows) :]
    sums = np.logaddexp.reduce(sizes, axis=1) + np.logaddexp.reduce(shapes, axis=1)
    shape = np.exp(shapes[sums.argmax()] - shapes[sums.argmax()].max())
    # Where W is 0, a row or a column is negligible. A column must be dropped outright.
    start = np.zeros(len(law))
    start[columns] = np.where(shape > math.sqrt(_TINY), shape, 0)
    return start / start.sum()


def _vertices(limits: np.ndarray) -> np.ndarray:
    """The vertices (a, b) of a(x) + b(y) ≤ limits(x, y) with a(0) = 0, found by simplex pivots."""
    height, width = limits.shape
    x, y = np.divmod(np.arange(limits.size), width)
    constraints = np.hstack([np.eye(height)[x, 1:], np.eye(width)[y]])
    # Ties would give one vertex a great many bases. The nudge only steers the walk.
    nudged = limits + 1e-9 * np.random.default_rng(0).random(limits.shape)
    first = np.arange(1, height) * width + (nudged[1:] - nudged[0]).argmin(axis=1)
    waiting = [(*range(width), *first.tolist())]
    seen, found = set(waiting), []
    while waiting:
        bases, waiting = np.array(waiting[:512]), waiting[512:]
        inverse = np.linalg.inv(constraints[bases]).round()
        found.append(np.einsum("vij,vj->vi", inverse, limits.ravel()[bases]))
        effect = constraints @ inverse
        slack = nudged.ravel() - np.einsum("vij,vj->vi", effect, nudged.ravel()[bases])
        room = np.where(effect < 0, slack[..., None], np.inf)
        swapped = np.where(
            np.eye(bases.shape[1], dtype=bool), room.argmin(1)[..., None], bases[:, None]
        )
        fresh = set(map(tuple, np.sort(swapped[(effect < 0).any(axis=1)]).tolist())) - seen
        seen |= fresh
        waiting += sorted(fresh)
    return np.pad(np.concatenate(found), ((0, 0), (1, 0)))
