"""Each picture holds the numbers of its result, and renders."""

import io
import math

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxsim as js
from jaxsim import plots
from jaxsim.stats.tally import Tally
from jaxsim.studies.papers.stationary_coupling import CouplingBound
from tests.support import python

pytestmark = pytest.mark.filterwarnings("ignore::jaxsim.ReliabilityWarning")

# Not valid as a formula, so that rendering fails if it is taken for one.
PRICE = r"_$\cost$ <b>"
QUEUE = js.models.mm1(load=0.5)


def outputs(wait):
    return {PRICE: 2 * wait, "wait": wait}


def drift(key, x, p):
    return p["a"] + p["b"] * p[PRICE] + 0.1 * js.random.normal(key) + 0 * jnp.log(p["a"])


CYCLES = js.regenerative(QUEUE.chain, outputs, js.Atom(0.0))
PLANE = js.time_average(js.Chain(0.0, drift, {"a": 1.0, "b": 1.0, PRICE: 1.0}), QUEUE.f, steps=1)


@pytest.fixture
def ax():
    figure = Figure(figsize=(6.4, 4), layout="constrained")
    yield figure.subplots()
    figure.savefig(io.BytesIO(), format="png", dpi=30)


@pytest.fixture(scope="module")
def kept():
    return js.run(CYCLES, seed=0, replications=100_000, keep_draws=True)


@pytest.fixture(scope="module")
def study():
    truth = outputs(QUEUE.mean)
    return js.coverage_study(CYCLES, truth, seed=0, repetitions=200, replications=[3000, 3, 100])


def band_at(band, x):
    corners = band.get_paths()[0].vertices
    heights = corners[corners[:, 0] == x, 1]
    return heights.min(), heights.max()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def bars(ax):
    return np.array(ax.containers[0].lines[2][0].get_segments())


def test_the_running_estimate_is_what_a_shorter_run_gives(kept, ax):
    assert plots.running_estimate(kept, output="wait", truth=1, level=0.9, label=PRICE, ax=ax) is ax
    steps, means = ax.lines[0].get_data()
    assert len(steps) <= 400
    assert steps[-1] == kept.steps
    for place in (0, 200, -1):
        shorter = js.run(CYCLES, seed=0, budget=steps[place])
        assert means[place] == pytest.approx(shorter.mean["wait"])
        interval = [end["wait"] for end in shorter.interval(0.9)]
        assert band_at(ax.collections[0], steps[place]) == pytest.approx(interval)
    assert len(legend(ax)) == 2


def test_a_new_figure_is_made_when_no_axes_are_given(kept):
    matplotlib.use("agg")
    from matplotlib import pyplot

    first, second = (plots.running_estimate(kept, output=place) for place in (None, 1))
    assert first.figure is not second.figure
    assert first.lines[0].get_ydata() == pytest.approx(2 * second.lines[0].get_ydata())
    first.figure.draw_without_rendering()
    pyplot.close("all")


def test_a_result_with_warnings_says_so(kept, ax):
    plots.running_estimate(js.run(CYCLES, seed=0, replications=20, keep_draws=True), ax=ax)
    assert "warnings" in ax.get_title("right")
    assert not plots.running_estimate(kept, ax=Figure().subplots()).get_title("right")


def test_the_distribution_function_has_its_simultaneous_band(ax):
    method = js.regenerative(QUEUE.chain, QUEUE.f, js.Atom(0.0))
    result = js.distribution_function(method, np.linspace(0, 6, 25), seed=0, replications=2000)
    plots.distribution_function(result, ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_data(), [result.grid, result.mean])
    assert band_at(ax.collections[0], 1.0) == tuple(end[4] for end in result.band())


def test_coverage_is_drawn_in_the_order_of_the_goals(study, ax):
    plots.coverage(study, ax=ax)
    order = [1, 2, 0]
    np.testing.assert_allclose(ax.lines[0].get_xdata().astype(float), [3, 100, 3000])
    np.testing.assert_allclose(ax.lines[0].get_ydata().astype(float), study.coverage[PRICE][order])
    np.testing.assert_allclose(bars(ax)[..., 1].T, [end[PRICE][order] for end in study.interval()])


def test_qq_shows_errors_in_standard_errors(study, ax):
    plots.qq(study, output="wait", ax=ax)
    normal, scores = ax.lines[0].get_data()
    first = js.run(CYCLES, seed=0, replications=3000)
    assert len(scores) > 150
    assert abs(scores - (first.mean["wait"] - 1) / first.stderr["wait"]).min() < 0.03
    assert np.polyfit(normal, scores, 1)[0] == pytest.approx(1, abs=0.25)
    assert ["no spread" in text for text in legend(ax)] == [False, True, False, False]


def test_a_comparison_shows_intervals_the_truth_and_failures(ax):
    methods = {
        PRICE: CYCLES,
        "stuck": js.regenerative(QUEUE.chain.with_params(load=5.0), outputs, js.Atom(0.0)),
        "busier": js.regenerative(QUEUE.chain.with_params(load=0.6), outputs, js.Atom(0.0)),
    }
    result = js.compare(methods, seed=0, budget=1e4, truth=outputs(1.0), max_steps=2000)
    plots.comparison(result, output="wait", ax=ax)
    expected = [[end["wait"] for end in estimate.interval()] for estimate in result.values()]
    np.testing.assert_allclose(bars(ax)[..., 0], expected)
    assert ax.lines[-1].get_xdata() == [1, 1]
    assert ax.get_yticklabels()[-1].get_text() == "stuck (failed)"


def swept(grid):
    return js.sweep(PLANE, grid, seed=0, replications=10)


def test_one_parameter_gives_a_curve_with_failures_marked(ax):
    result = swept({"a": [3.0, -1.0, 1.0, 2.0], "b": [1.0]})
    plots.sweep(result, ax=ax)
    x, y = np.array(ax.lines[0].get_data(), float)
    np.testing.assert_array_equal([x, y], [[-1, 1, 2, 3], result.mean[[1, 2, 3, 0]]])
    assert list(ax.lines[-1].get_xdata()) == [-1]
    assert legend(ax) == ["no estimate"]


def test_a_count_is_not_marked_at_halves(ax):
    plots.sweep(swept({"a": [1, 2, 3], "b": [1.0]}), ax=ax)
    assert not (ax.get_xticks() % 1).any()


def test_listed_designs_stand_side_by_side(ax):
    result = swept([{"a": 2.0}, {"b": 2.0}, {PRICE: 2.0}])
    plots.sweep(result, ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.mean)
    assert [label.get_text()[:11] for label in ax.get_xticklabels()] == [
        "a = 2\nb = 1",
        "a = 1\nb = 2",
        "a = 1\nb = 1",
    ]


def test_two_parameters_give_a_heat_map(ax):
    result = swept({PRICE: [10.0, 1.0], "a": [-1.0, 1.0, 2.0]})
    plots.sweep(result, ax=ax)
    np.testing.assert_array_equal(ax.images[0].get_array().data, result.mean.reshape(2, 3)[::-1])
    assert ax.get_xlabel() == "a"
    assert [label.get_text() for label in ax.get_yticklabels()] == ["1", "10"]


def test_other_parameters_give_a_curve_for_each_combination(ax):
    result = swept({PRICE: [1.0, 2.0], "b": [1.0, 3.0], "a": [1.0, 2.0, 3.0]})
    plots.sweep(result, ax=ax)
    assert len(legend(ax)) == 4
    curves = [np.array(each.lines[0].get_ydata(), float) for each in ax.containers]
    np.testing.assert_array_equal(np.ravel(curves), result.mean)
    with pytest.raises(js.ArgumentError, match="11 curves"):
        plots.sweep(swept({"a": range(1, 12), "b": [1, 2]}), x="b")


def test_parameters_that_move_together_give_one_curve(ax):
    result = swept([{"a": a, "b": 2 * a} for a in np.linspace(1, 2, 50)])
    plots.sweep(result, ax=ax)
    assert not ax.images
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), result.mean)


def test_values_that_are_not_numbers_become_tick_labels(ax):
    def make(size):
        return js.time_average(PLANE.chain.with_params(a=float(len(size))), QUEUE.f, steps=1)

    plots.sweep(js.sweep(make, {"size": ["small", PRICE]}, seed=0, replications=10), ax=ax)
    assert ax.get_xticklabels()[0].get_text() == "small"


MEETINGS = js.MeetingTimes(20 + np.random.default_rng(0).geometric(0.05, 100_000), lag=20)


def test_the_survival_curve_keeps_its_far_tail(ax):
    times, apart = plots.meeting_survival(MEETINGS, ax=ax).lines[0].get_data()
    np.testing.assert_allclose(apart, MEETINGS.survival(times))
    assert set(np.sort(MEETINGS.times)[-10:]) <= set(times)
    assert ax.get_ylim()[0] < 1e-5


def test_both_kinds_of_distance_bound_can_share_axes(ax):
    times = np.sort(np.random.default_rng(0).exponential(10, 1000))
    bound = CouplingBound(times, js.Estimate(Tally.of(js.Draw(times, times))), 0.95)
    plots.distance_bound(MEETINGS, label="lagged", ax=ax)
    plots.distance_bound(bound, label="stationary", ax=ax)
    (t, lagged), (s, stationary) = (line.get_data() for line in ax.lines)
    np.testing.assert_allclose(lagged, np.minimum(MEETINGS.distance_bound(t), 1))
    np.testing.assert_allclose(stationary, bound.distance(s))
    assert ax.get_ylim()[0] < 1e-5


def settling(count, seed=0):
    return 5 + np.random.default_rng(seed).normal(size=count) + 20 * 0.98 ** np.arange(count)


def test_a_long_series_is_thinned_without_losing_a_spike(ax):
    series = settling(300_000)
    series[123_457] = -9
    estimate = js.analyze(series)
    plots.warm_up(series, estimate, ax=ax)
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert len(heights) < 2000
    assert (heights.min(), heights.max()) == (-9, series.max())
    assert f"warm-up: {estimate.warm_up:,} values" in legend(ax)
    assert band_at(ax.collections[1], estimate.warm_up) == estimate.interval()
    averages, edges, _ = ax.patches[0].get_data()
    assert averages[-1] == pytest.approx(series[int(edges[-2]) :].mean())


def test_timed_replications_are_averaged_over_time(ax):
    rng = np.random.default_rng(1)
    runs = [
        {"t": np.cumsum(rng.exponential(3, count)), PRICE: settling(count, count)}
        for count in (1500, 2000)
    ]
    estimate = js.analyze(runs, times="t", quantiles=[0.1, 0.9])
    plots.warm_up(runs, estimate, times="t", ax=ax)
    assert [line.get_ydata()[0] for line in ax.lines] == list(estimate.mean[PRICE])
    averages, edges, _ = ax.patches[0].get_data()
    areas = [run[PRICE][:-1] @ np.diff(run["t"]) for run in runs]
    observed = sum(np.diff(np.minimum(edges, np.ptp(run["t"]))) for run in runs)
    assert averages @ observed == pytest.approx(sum(areas))


@pytest.mark.parametrize("times", [None, [0, 0, 1]])
def test_the_shortest_series_is_drawn(times, ax):
    series = [1.0, 2.0, 3.0]
    plots.warm_up(series, js.analyze(series, times=times, warm_up=0), times, ax=ax)
    assert list(ax.patches[0].get_data().values[:1]) == pytest.approx([2 if times else 1])


def test_mistakes_are_named(kept):
    series = settling(1000)
    without_draws = js.Estimate.from_draws(jax.tree.map(lambda x: x[:100], kept.draws))
    mistakes = {
        "keep_draws=True": lambda: plots.running_estimate(without_draws),
        "output must be one of .*'wait'": lambda: plots.running_estimate(kept, output="wiat"),
        "output must be .* 0 to 1": lambda: plots.running_estimate(kept, output=2),
        "truth must be": lambda: plots.running_estimate(kept, truth=math.nan),
        "one matplotlib Axes": lambda: plots.running_estimate(kept, ax=Figure()),
        "from jaxsim.sweep": lambda: plots.sweep(kept),
        "from jaxsim.coverage_study": lambda: plots.qq(kept),
        "from meeting_times": lambda: plots.distance_bound(kept),
        "those that analyze": lambda: plots.warm_up(series[1:], js.analyze(series)),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(js.ArgumentError, match=message):
            mistake()


@pytest.mark.slow
def test_matplotlib_is_not_imported_until_it_is_used():
    assert python("import sys, jaxsim.plots; print('matplotlib' in sys.modules)") == "False\n"
