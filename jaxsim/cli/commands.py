"""What each command does. None prints: each returns its result in every form."""

import dataclasses
import inspect
import re
from argparse import Namespace
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxsim import plots
from jaxsim.cli.methods import build_method
from jaxsim.cli.report import fields_of, rows_of
from jaxsim.cli.subjects import built_in, load_subject
from jaxsim.cli.values import axis_of, named, value_of
from jaxsim.core.errors import ArgumentError, JaxsimError
from jaxsim.core.method import Method
from jaxsim.engine.runs.goals import GOALS
from jaxsim.engine.runs.run import run
from jaxsim.models.model import Model
from jaxsim.results.estimate import Estimate
from jaxsim.results.tables import rounded
from jaxsim.series.analysis import analyze
from jaxsim.series.readers.files import read_files
from jaxsim.series.readers.options import Options
from jaxsim.series.readers.source import Source
from jaxsim.series.result import SeriesEstimate
from jaxsim.stats.layout import Layout
from jaxsim.studies.comparison import compare
from jaxsim.studies.steady.steady_state import choose_method, steady_state
from jaxsim.studies.sweep import sweep

DEFAULT_BUDGET = 10**7
_RUN_OPTIONS = ("max_steps", "dtype", "backend", "checkpoint", "seed")
_FILE_OPTIONS = ("part", "encoding", "delimiter", "decimal")
_USUAL_METHODS = ("regenerative", "exact_harris", "unbiased_mcmc", "time_average:steps=1000")


class Output(NamedTuple):
    """A result as text, as the object for JSON, as rows for CSV, and as a way to draw it."""

    text: str
    fields: Any = None
    rows: Any = None
    draw: Callable[[Any], Any] | None = None
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def run_command(args: Namespace) -> Output:
    """One estimate, by the method that is named or by one that is chosen."""
    subject, notes = _subject(args)
    options = _given(args, *GOALS, "level", *_RUN_OPTIONS)
    options["keep_draws"] = bool(args.plot)
    if isinstance(subject, Model) and args.method is None:
        rule = subject.regeneration
        options |= _given(args, "pilot_budget")
        estimate: Estimate = steady_state(subject.chain, subject.f, regeneration=rule, **options)
    else:
        options |= {} if _given(args, *GOALS) else {"budget": DEFAULT_BUDGET}
        estimate = run(_method(args.method, subject), **options)
    lines = _at_level(estimate, args.level)
    if isinstance(subject, Model) and subject.mean is not None:
        truth = Layout.of(estimate.mean).vector(subject.mean, "truth")
        known = ", ".join(f"{value:.6g}" for value in truth[:8]) + ", ..." * (len(truth) > 8)
        lines.append(f"Known mean: {known}")
    return _estimate_output(
        estimate, args.level, lines, lambda ax: plots.running_estimate(estimate, ax=ax)
    )._replace(notes=notes)


def sweep_command(args: Namespace) -> Output:
    """An estimate at each point of a grid."""
    (subject, notes), grid = _subject(args), named(args.grid, axis_of)
    lines: list[str] = []
    doubts: tuple[str, ...] = ()
    if args.plot and len(grid) > 2:
        raise ArgumentError("--plot can show one or two parameters, not more.")
    if isinstance(subject, Model) and args.method is None:
        rule = subject.regeneration
        pilot = _given(args, "seed", "pilot_budget")
        choice = choose_method(subject.chain, subject.f, regeneration=rule, **pilot)
        method, doubts, lines = choice.method, choice.warnings, [repr(choice)]
    else:
        method = _method(args.method, subject)
    options = _given(args, "replications", *_RUN_OPTIONS)
    result = sweep(method, grid, common_random_numbers=not args.independent, **options)
    rows = result.to_frame(level=args.level).to_dict("records")
    points = [
        {"parameters": point}
        | (
            {"error": result.failures[i]}
            if i in result.failures
            else fields_of(result[i], args.level)
        )
        for i, point in enumerate(result.points)
    ]
    text = "\n".join([repr(result), *lines])
    return Output(
        text, points, rows, lambda ax: plots.sweep(result, ax=ax), doubts + result.warnings, notes
    )


def compare_command(args: Namespace) -> Output:
    """Several methods at one budget: those that are named, or the usual ones that apply."""
    (model, notes), methods, lines = _subject(args), {}, []
    if not isinstance(model, Model):
        raise ArgumentError("compare needs a chain or a model, and this file gives a method.")
    for text in args.method or _USUAL_METHODS:
        try:
            methods[text] = build_method(text, model)
        except JaxsimError as error:
            if args.method or text == _USUAL_METHODS[-1]:
                raise
            lines.append(f"Left out: {str(error).split('. ')[0].rstrip('.')}.")
    options = _given(args, "budget", "max_steps", "dtype", "seed")
    result = compare(methods, truth=model.mean, **options)
    fields = {name: fields_of(estimate, 0.95) for name, estimate in result.items()}
    fields |= {name: {"error": str(error)} for name, error in result.failures.items()}
    text, rows = "\n".join([repr(result), *lines]), result.to_frame().to_dict("records")
    return Output(
        text, fields, rows, lambda ax: plots.comparison(result, ax=ax), result.warnings, notes
    )


def analyze_command(args: Namespace) -> Output:
    """The steady state of recorded columns."""
    found = read_files(args.files, _series_options(args), bare=not args.output)
    options = {key: value_of(x) for key, x in _given(args, "warm_up", "return_state").items()}
    estimate = _analyze(
        found.series,
        times=found.times,
        states=found.states,
        cycle_starts=found.cycle_starts,
        quantiles=args.quantile,
        warm_up_time=args.warm_up_time,
        **options,
    )
    estimate = dataclasses.replace(estimate, warnings=found.warnings + estimate.warnings)

    def draw(ax: Any) -> Any:
        first = next(iter(found.series[0])) or None
        return plots.warm_up(found.series, estimate, times=found.times, output=first, ax=ax)

    output = _estimate_output(estimate, args.level, _at_level(estimate, args.level), draw)
    output = output._replace(fields=output.fields | {"notes": found.notes}, notes=found.notes)
    if not (targets := _given(args, "half_width", "relative_half_width")):
        return output
    length = estimate.run_length(level=args.level, **targets)
    unit = "units of time" if found.times else "values"
    return output._replace(
        text=f"{output.text}\nThat precision needs a run of about {length:,.0f} {unit}.",
        fields=output.fields | {"run_length": length},
        rows=[row | {"run_length": length} for row in output.rows],
    )


def _analyze(series: Any, **options: Any) -> SeriesEstimate:
    """`analyze`, whose complaints are to name the flags and not its keywords."""
    try:
        return analyze(series, **options)
    except ArgumentError as error:
        keywords = (
            r'\b(warm_up_time|warm_up|return_state|cycle_starts|states(?==| is))\b(?:="(\w+)")?'
        )
        text = re.sub(
            keywords, lambda x: f"--{x[1].replace('_', '-')} {x[2] or ''}".strip(), str(error)
        )
        raise ArgumentError(text.replace("needs times", "needs --time")) from error


def models_command(args: Namespace) -> Output:
    """The built-in models, with their parameters."""
    entries = []
    for name, make in built_in().items():
        parameters = inspect.signature(make).parameters.values()
        defaults = " ".join(f"{each.name}={each.default}".replace(" ", "") for each in parameters)
        entries.append(f"{name}  {defaults}\n    {str(make.__doc__).splitlines()[0]}")
    return Output("\n".join(entries))


def _given(args: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def _series_options(args: Namespace) -> Options:
    if args.column and args.output:
        raise ArgumentError("Give --column for replications, or --output for outputs, not both.")
    several = len(args.column or ()) > 1
    if several and args.runs not in (None, "columns"):
        raise ArgumentError("Each --column is a replication already. With --runs, use --output.")
    beside = {"times": args.time, "states": args.states, "cycle_starts": args.cycle_starts}
    pairs = [pair.partition("=") for pair in args.where or ()]
    if not all(name and equals for name, equals, _ in pairs):
        raise ArgumentError("--where needs COLUMN=VALUE, as in --where node=1.")
    if len({name for name, _, _ in pairs}) < len(pairs):
        raise ArgumentError("--where takes one value for each column.")
    return Options(
        columns=tuple(args.column or args.output or ()),
        beside={option: column for option, column in beside.items() if column is not None},
        where={name.strip(): value.strip() for name, _, value in pairs},
        runs="columns" if several else args.runs,
        flags=True,
        **_given(args, "restarts", "header", *_FILE_OPTIONS),
    )


def _subject(args: Namespace) -> tuple[Model | Method[Any], tuple[str, ...]]:
    """What to simulate, and any notes on the file that it was read from."""
    values = None if args.values is None else axis_of(args.values)
    source = Source(args.model, Options(flags=True, **_given(args, "rates", *_FILE_OPTIONS)))
    subject = load_subject(source, named(args.param or ()), values)
    return subject, tuple(f"{source.path}: {note}" for note in source.notes())


def _method(text: str | None, subject: Model | Method[Any]) -> Method[Any]:
    if isinstance(subject, Model):
        return build_method(str(text), subject)
    if text is not None:
        raise ArgumentError("--method needs a chain or a model, and this file gives a method.")
    return subject


def _at_level(estimate: Estimate, level: float) -> list[str]:
    """The table's intervals are at 95%. Any other level gets lines of its own."""
    return [
        f"{100 * level:g}% interval for {row['output']}: "
        f"[{rounded(row['low'], row['stderr'])}, {rounded(row['high'], row['stderr'])}]"
        for row in rows_of(estimate, level)
        if not np.isclose(level, 0.95)
    ]


def _estimate_output(
    estimate: Estimate, level: float, lines: list[str], draw: Callable[[Any], Any]
) -> Output:
    text = "\n".join([repr(estimate), *lines])
    return Output(
        text, fields_of(estimate, level), rows_of(estimate, level), draw, estimate.warnings
    )
