"""Which arrays native code stores."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim.engine.job import Job
from jaxsim.engine.native.plan import Prepared
from tests.engine.native.harness import Applied, assert_as_vmap

GRID = np.linspace(0, 1, 300)
TABLE = np.random.default_rng(0).random((5, 300))


def walk_by(use):
    """A method whose step uses the row of a table that its state picks."""

    def step(key, state):
        row = jnp.asarray(TABLE)[(7 * state).astype(int) - 1]  # Also out of range.
        return use(row, js.random.uniform(key)) % 1

    return Applied(js.random.uniform, step, lambda state: state)


@pytest.mark.parametrize(
    ("use", "stored"),
    [
        (lambda row, x: jnp.interp(x, GRID, row), False),
        (
            lambda row, x: row[(300 * x).astype(int)] + row[7] + row[10:][jnp.argmax(x < GRID)],
            False,
        ),
        (lambda row, x: row.sum() + (row * x).max() + row[7], True),
    ],
)
def test_a_row_of_a_table_is_copied_only_if_it_is_read_whole(use, stored):
    method = walk_by(use)
    job = Job.of(method, 0).traced(keep_extra=True)
    with job.precision():
        plan = Prepared(job.program, None, job.program.stored(True)[0]).plan
    rows = [var for var in plan.stored & plan.varying if var.size >= 290 and var.dtype == float]
    assert bool(rows) == stored
    assert_as_vmap(method, tolerance=1e-10)
