"""The best design of a grid, with a stated probability."""

from collections.abc import Callable, Mapping
from typing import Any

from jaxsim.core.arguments import between, one_of, whole_number
from jaxsim.engine.runs.identity import draw_shapes, origin_of
from jaxsim.results.estimate import announced
from jaxsim.results.selection import Selection
from jaxsim.stats.layout import Layout
from jaxsim.studies.grid import points_of
from jaxsim.studies.selection.question import Question, limits_of
from jaxsim.studies.selection.stages import SelectionRun
from jaxsim.studies.sweep import grid_job


def select(
    method: Any,
    grid: Any,
    *,
    seed: Any,
    tolerance: float | None = None,
    goal: str = "min",
    objective: str | Callable[[Any, dict[str, Any]], float] | None = None,
    at_most: Mapping[str, float] | None = None,
    at_least: Mapping[str, float] | None = None,
    slack: Mapping[str, float] | None = None,
    level: float = 0.95,
    budget: float | None = None,
    max_steps: int | None = None,
    dtype: Any = None,
    lanes: int | None = None,
    memory: float | None = None,
    backend: str = "auto",
    devices: Any = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Selection:
    """Choose the best design of a grid: within `tolerance` of it, with probability `level`.

    Designs share their random numbers, and are simulated in stages. One that is clearly beaten
    gets no more, so the work goes to the contenders. With limits, the choice meets them all, and
    is compared with every design that meets them with the slack to spare.

    It assumes what a run's interval does: that the method has no bias, and that its means are
    about normal. A design that fails is left out, with a warning. The options that are not
    described here are those of `run`.

    Args:
        method: As for `sweep`: a method, a Network, or a function that makes one.
        grid: The designs, as for `sweep`.
        tolerance: The least difference in the objective that is worth finding. Work grows as
            1/tolerance² if designs are that close. A parameter as the objective needs none.
        goal: "min" or "max".
        objective: The name of an output, as in `Estimate.names`, if there are several. Or that of
            a parameter of the grid. Or a smooth function `objective(mean, design)` of the means
            and of a design's dict of parameters, such as a cost.
        at_most: Upper limits on the means of outputs, by name.
        at_least: Lower limits.
        slack: For a limited output, how near its limit a design may be and yet be passed over.
            By default 2% of the limit.
        level: The least probability that the choice is right.
        budget: Stop, with a warning and no guarantee, after the stage that reaches so many steps.

    >>> def shortfall(key, p):  # The cost of stock that is unsold, or lacking.
    ...     left = p["stock"] - 10 * js.random.exponential(key)
    ...     return jnp.maximum(left, -4 * left)
    >>> method = js.replicate(shortfall, {"stock": 0.0})
    >>> js.select(method, {"stock": range(0, 40, 4)}, seed=0, tolerance=0.1).best
    {'stock': 16}

    Source: Kim and Nelson (2001), and for limits Andradóttir and Kim (2010).
    """
    points, limits = points_of(grid, method), limits_of(at_most, at_least, slack)
    # A network's pilot takes time, so fail before it where that is possible.
    one_of("goal", goal, ("min", "max"))
    between("level", level, 0, 1)
    budget = None if budget is None else whole_number("budget", budget)
    options: dict[str, Any] = {"max_steps": max_steps, "dtype": dtype, "lanes": lanes}
    where: dict[str, Any] = {"devices": devices, "executor": executor}
    job = grid_job(method, points, seed, memory=memory, backend=backend, **options, **where)
    layout = Layout.of(draw_shapes(job).value)
    question = Question.of(layout, points, objective, goal, tolerance, limits, level)
    origin = origin_of(job, job.seeds[0], 0)
    work = SelectionRun(job, origin, False, points, True, 0, question, budget)
    selection = work.carry_out(checkpoint=None, progress=progress, **where)
    if set(selection.verdicts) == {"failed"}:
        selection[0]  # Raises that design's ReplicationError.
    return announced(selection)
