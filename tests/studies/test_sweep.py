import jax
import jax.numpy as jnp
import numpy as np
import pandas
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxsim as js
from jaxsim.engine.native.kernel import NativeWorker as Worker
from jaxsim.results.pairing import GROUPS, group_totals
from tests.engine.jobs import GRID, assert_same, cycles, quietly
from tests.support import assert_near, compilations, quiet_run


def quiet_sweep(method=None, grid=GRID, **options):
    return quietly(
        js.sweep, method or cycles(), grid, **{"seed": 1, "replications": 5000} | options
    )


def shifted(key, x, p):
    return p["mean"] + p["noise"]["scale"] * js.random.normal(key) + p["table"]


def two_outputs(x):
    return {"first": x[0], "both": x}


def normals(steps=1, burn_in=0):
    params = {"mean": 0, "noise": {"scale": 1.0}, "table": np.zeros(2)}
    chain = js.Chain(jnp.zeros(2), shifted, params)
    return js.time_average(chain, two_outputs, steps=steps, burn_in=burn_in)


@pytest.mark.parametrize("replications", [1, 77, 1_200_000])
def test_each_point_is_what_run_gives(replications):
    result = quiet_sweep(replications=replications)
    for load in GRID["load"]:
        alone = quiet_run(cycles(load), seed=1, replications=replications)
        assert_same(result.at(load=load), alone)
        assert result.at(load=load).warnings == alone.warnings


def test_fifty_values_compile_once_and_keep_no_draws():
    loads = np.linspace(0.1, 0.59, 50)
    method = cycles(f=lambda wait: wait + 1)
    with compilations() as compiled:
        result = quiet_sweep(method, {"load": loads}, replications=50_000)
        quiet_sweep(method, {"load": loads / 2}, seed=2)
    assert len(compiled) == 1
    assert_near(result, 1 + loads / (1 - loads), stderr_below=0.04)
    assert result.at(load=0.3).draws is None


def test_paired_differences_match_those_of_the_draws():
    result = quiet_sweep(replications=200_000, keep_draws=True)
    difference = result.difference({"load": 0.52}, {"load": 0.5})
    assert_near(difference, 0.52 / 0.48 - 1, stderr_below=result[1].stderr / 3)
    high, low = (
        (e.draws.value - e.mean * e.draws.length) / e.draws.length.mean()
        for e in (result[2], result[1])
    )
    exact = (high - low).std() / 200_000**0.5
    assert difference.stderr == pytest.approx(exact, rel=4.5 / (2 * GROUPS) ** 0.5)
    assert difference.mean == pytest.approx(result[2].mean - result[1].mean, rel=1e-12)
    assert difference.replications == 200_000


@pytest.mark.parametrize("common", [True, False])
@pytest.mark.slow
def test_paired_intervals_of_ratios_cover(common):
    method, truth, covered = cycles(), 0.5 / 0.5 - 0.3 / 0.7, 0
    for seed in range(300):
        result = quiet_sweep(method, seed=seed, replications=10_000, common_random_numbers=common)
        low, high = result.difference(1, 0).interval(0.8)
        covered += low < truth < high
    assert abs(covered / 300 - 0.8) < 4 * (0.8 * 0.2 / 300) ** 0.5


def test_a_name_that_a_point_leaves_out_keeps_the_models_value():
    def make(load=0.4, rate=1):
        return cycles(load / rate)

    listed = quiet_sweep(make, [{"load": 0.3}, {"rate": 2}])
    assert listed.points == ({"load": 0.3, "rate": 1}, {"load": 0.4, "rate": 2})
    assert listed.mean == pytest.approx(quiet_sweep(grid={"load": [0.3, 0.2]}).mean)


def test_independent_points_do_not_share_draws():
    grid = {"load": [0.5, 0.5, 0.5]}
    assert np.ptp(quiet_sweep(grid=grid).mean) < 1e-14
    assert len(set(quiet_sweep(grid=grid, common_random_numbers=False).mean)) == 3


def test_a_difference_that_never_varies_says_so():
    result = quiet_sweep(grid={"load": [0.5, 0.5, 0.3]})
    assert "same in every replication" in " ".join(result.difference(1, 0).warnings)
    assert "same in every replication" not in " ".join(result.difference(2, 0).warnings)


@given(st.integers(1, 400), st.integers(0, 2**40))
def test_group_totals_follow_the_index(count, first):
    values = np.random.default_rng(0).normal(size=(2, count, 3))
    expected = np.zeros((2, GROUPS, 5))
    for i in range(count):
        expected[:, (first + i) % GROUPS] += np.c_[[1, 1], values[:, i, 0] ** 2, values[:, i]]
    totals = group_totals(values, values[..., 0] ** 2, first)
    np.testing.assert_allclose(totals, expected, atol=1e-12)


@pytest.mark.parametrize("replications", [2000, 1_100_000])
def test_a_failed_point_is_marked_and_costs_about_one_cap(replications, monkeypatch):
    trips, simulate = [], Worker.simulate

    def counted(self, chunk, cancel):
        batch = simulate(self, chunk, cancel)
        if batch.failure:
            trips.append(batch.effort.lane_trips / self._kernel.lanes)
        return batch

    monkeypatch.setattr(Worker, "simulate", counted)
    options = {"seed": 1, "replications": replications, "max_steps": 20_000}
    with pytest.warns(js.ReliabilityWarning) as caught:
        result = js.sweep(cycles(), {"load": [0.3, 1.5, 0.5]}, **options)
    assert "1 of 3 grid points failed, and have no estimate. At load=1.5" in str(caught[0].message)
    assert max(trips) < 5 * 20_000
    with pytest.raises(js.ReplicationError) as alone:
        js.run(cycles(1.5), **options)
    assert result.failures == {1: str(alone.value)}
    assert_same(result[2], quiet_run(cycles(0.5), **options))
    frame = result.to_frame(baseline=0)
    assert frame["status"].tolist() == ["OK", "MAX_STEPS", "OK"]
    assert frame["mean"].isna().tolist() == frame["difference"].isna().tolist() == [0, 1, 0]
    assert "MAX_STEPS" in str(result)
    with pytest.raises(js.ReplicationError, match="At load=1.5"):
        result.difference(1, 0)


def test_every_point_may_fail():
    result = quiet_sweep(grid={"load": [1.5, 2.0, 3.0]}, max_steps=1000)
    assert np.isnan(result.mean).all()
    assert result.to_frame()["status"].tolist() == ["MAX_STEPS"] * 3


def test_the_frame():
    result = quiet_sweep()
    frame = result.to_frame(level=0.9, baseline={"load": 0.5})
    assert list(frame)[:5] == ["load", "mean", "stderr", "low", "high"]
    row, difference = frame.iloc[2], result.difference(2, 1)
    assert (row["load"], row["mean"], row["stderr"]) == (0.52, result[2].mean, result[2].stderr)
    assert (row["low"], row["high"]) == result[-1].interval(0.9)
    assert (row["difference_low"], row["difference_high"]) == difference.interval(0.9)


def test_nested_and_array_parameters_and_several_outputs():
    grid = {"mean": [0.5, 2], "noise.scale": [1, 3], "table": [[0, 10]]}
    result = quiet_sweep(normals(), grid)
    means = np.array([0.5, 0.5, 2, 2])
    assert_near(result, {"first": means, "both": means[:, None] + [0, 10]}, stderr_below=0.05)
    assert result.stderr["first"][1] == pytest.approx(3 * result.stderr["first"][0])
    frame = result.to_frame()
    assert frame["output"].tolist() == ["both[0]", "both[1]", "first"] * 4
    assert frame["mean_parameter"].tolist() == [0.5] * 6 + [2] * 6
    assert frame["mean"][10] == result.at(mean=2, **{"noise.scale": 3}).mean["both"][1]
    assert "both[1]" in str(result)


def test_listed_points_and_frames_are_grids():
    points = [{"load": load} for load in GRID["load"]]
    for grid in (
        points,
        pandas.DataFrame(points),
        {"load": jax.device_put(np.array(GRID["load"]))},
    ):
        np.testing.assert_allclose(quiet_sweep(grid=grid).mean, quiet_sweep().mean, rtol=1e-5)


def test_a_function_varies_the_methods_own_numbers():
    points = [{"steps": 1, "burn_in": 3}, {"steps": 16, "burn_in": 0}]
    result = quiet_sweep(normals, points)
    assert [estimate.cost for estimate in result] == [4, 16]
    assert result.stderr["first"] * 5000**0.5 == pytest.approx([1, 1 / 4], rel=0.05)


def test_the_default_cap_suits_the_longest_point():
    grid = {"steps": [1, 1_100_000]}
    assert quiet_sweep(normals, grid, replications=2, lanes=1).steps == 2_200_002


@pytest.mark.parametrize(
    ("method", "grid", "message"),
    [
        (cycles(), {"lode": [0.5]}, "no parameter 'lode'. The valid names: load"),
        (normals(), {"steps": [5]}, "mean, noise.scale, table. To vary anything else"),
        (normals(), {"table": [1.0]}, r"an array of shape \(2,\)"),
        (cycles(), {"load": 0.5}, "must be a list"),
        (cycles(), {"load": []}, "must not be empty"),
        (cycles(), {"load": ["high"]}, "must be a number"),
        (cycles(), {"load": [np.nan]}, "must be a number"),
        (cycles(), {}, "must map names to lists"),
        (cycles(), [0.5], "must map names to lists"),
        (cycles(), [{"load": 0.5}, {"rate": 1}], "different names"),
        (cycles().chain, GRID, "not Chain"),
        (normals, {"burnin": [1]}, "valid names: steps, burn_in"),
        (normals, {"burn_in": [-1]}, "burn_in must be"),
        (lambda load: load, GRID, "must be a method"),
        (lambda load: cycles(f=lambda wait: wait * load), GRID, "more than numbers"),
    ],
)
def test_bad_grids_are_named(method, grid, message):
    with pytest.raises(js.ArgumentError, match=message):
        js.sweep(method, grid, seed=0, replications=10)


def test_bad_points_are_named():
    result = quiet_sweep()
    with pytest.raises(js.ArgumentError, match="valid names: load"):
        result.at(lode=0.5)
    with pytest.raises(js.ArgumentError, match="one grid point, not 0"):
        result.at(load=0.4)
    with pytest.raises(IndexError):
        result[3]
