"""What analysts do with a network: sweep it, run it for a time, and read what comes of it."""

import math

import numpy as np
import pytest

import jaxsim as js
from experiments import known_networks as known
from jaxsim.engine import cache
from jaxsim.random import Exponential, LogNormal, Uniform
from jaxsim.studies.grid import points_of
from tests.networks.test_known_answers import assert_agrees
from tests.support import flat, quiet_run


def clinic():
    network = js.Network()
    network.station("triage", servers=2, service=LogNormal(1.5, 1.5), room=3)
    network.station("ward", servers=3, service=Uniform(1, 6), room=1, patience=Exponential(5))
    network.arrivals("triage", rate=1.0)
    network.route("triage", {"ward": 0.7})
    return network


def queue(rate, **station):
    network = js.Network()
    network.station("desk", **{"service": Exponential(1)} | station)
    network.arrivals("desk", rate=rate)
    return network


def test_a_sweep_of_servers_compiles_once_and_pairs_its_customers(monkeypatch):
    compiled, compile_ = [], cache.compiled

    def counted(program, way, build):
        return compile_(program, way, lambda: compiled.append(way) or build())

    network, servers = known.call_centre()[0], [50, 51, 52, 53]
    method = js.choose_method(network, seed=0).method
    monkeypatch.setattr(cache, "compiled", counted)
    sweep = js.sweep(method, {"agents.servers": servers}, seed=0, replications=150)
    assert len(compiled) <= 1
    for count in servers:
        point = sweep[{"agents.servers": count}]
        assert_agrees(point, known.call_centre(count)[1], relative_stderr=0.03)
    assert sweep.difference(1, 0).stderr["agents"]["queue"] < sweep[0].stderr["agents"]["queue"] / 3


@pytest.mark.slow
def test_an_overloaded_point_fails_alone_and_routes_may_be_swept():
    network = queue(0.3)
    network.route("desk", {"desk": 0.0})
    with pytest.warns(js.ReliabilityWarning, match="1 of 3 grid points failed.*overloaded"):
        sweep = js.sweep(network, {"desk.route.desk": [0, 0.5, 0.8]}, seed=0, replications=3000)
    for point, number in enumerate([3 / 7, 1.5]):
        assert_agrees(sweep[point], {"desk.number": number}, relative_stderr=0.01)


def test_dotted_names_reach_every_number():
    network = clinic()
    changed = network.with_params(
        {"ward.service.low": 7, "ward.service.high": 9, "triage.route.ward": 0.1}
    )
    assert network.params["ward.service.low"] == 1
    assert changed.params["triage.arrivals.rate"] == 1
    assert changed.loads() == pytest.approx({"triage": 0.75, "ward": 0.8 / 3}, rel=1e-4)
    with pytest.raises(js.ArgumentError, match="no parameter 'ward.server'.*ward.servers"):
        network.with_params({"ward.server": 2})
    with pytest.raises(js.ArgumentError, match="low < high"):
        js.sweep(network, {"ward.service.low": [2, 7]}, seed=0, replications=10)


@pytest.mark.slow
def test_changes_may_be_keywords_and_a_design_names_only_what_it_changes():
    assert clinic().with_params(**{"ward.servers": 7}).params["ward.servers"] == 7
    usual = {name: clinic().params[name] for name in ("triage.servers", "ward.servers")}
    designs = [{"triage.servers": 9}, {"ward.servers": 30}]
    for subject in (clinic(), clinic().for_duration(10)):
        assert points_of(designs, subject) == tuple(usual | design for design in designs)


def test_records_are_the_first_replication_and_obey_the_model():
    network = clinic()
    visits = network.records(3000, seed=4)
    first = quiet_run(network.for_duration(3000), seed=4, replications=1).mean
    for name, servers, room in [("triage", 2, 3), ("ward", 3, 1)]:
        here = visits[visits.station == name]
        assert here.wait.mean() == pytest.approx(first[name]["wait"])
        assert (here.outcome == "abandoned").mean() == pytest.approx(first[name]["abandoned"])
        assert (here.left.fillna(3000) - here.arrived).sum() / 3000 == pytest.approx(
            first[name]["number"]
        )
        assert here.started.dropna().is_monotonic_increasing
        times, left = here.arrived.to_numpy()[:, None], here.left.fillna(math.inf).to_numpy()
        assert ((here.started.to_numpy() <= times) & (times < left)).sum(axis=1).max() == servers
        assert ((times >= times.T) & (times < left)).sum(axis=1).max() == servers + room
    triage = visits[visits.station == "triage"]
    assert (triage.left - triage.finished).sum() / 3000 == pytest.approx(
        first["triage"]["blocked"], rel=0.02
    )
    assert {"served", "lost", "abandoned"} <= set(visits.outcome)


def test_a_buffer_that_is_too_small_grows_and_changes_no_draw():
    method = queue(3.0).for_duration(40)
    small, large = (
        quiet_run(method._replace(places=places), seed=0, replications=100, keep_draws=True)
        for places in (32, 128)
    )
    assert small.mean["desk"]["queue"] > 32
    np.testing.assert_array_equal(flat(small.draws.value), flat(large.draws.value))


@pytest.mark.slow
def test_both_back_ends_give_the_same_draws():
    network = clinic()
    network.measure(only=["ward.wait", "triage.blocked"])
    method = network.for_duration(20, 10, coupled=True)
    native, xla = (
        quiet_run(method, seed=1, replications=16, keep_draws=True, backend=backend).draws
        for backend in ("auto", "xla")
    )
    np.testing.assert_allclose(flat(xla), flat(native), rtol=1e-9, atol=1e-9)


@pytest.mark.slow
def test_ties_go_to_departures_and_then_to_the_oldest():
    """Each stage ends just as the next customer comes, so nobody waits or is lost."""
    network = js.Network()
    network.station("a", service=8, servers=2, room=0)
    network.station("b", service=4, room=0, when_full="lose")
    network.arrivals("a", gaps=4)
    network.route("a", "b")
    mean = quiet_run(network.for_duration(400, 20, coupled=True), seed=0, replications=100).mean
    assert (mean["a"]["lost"], mean["b"]["lost"], mean["system"]["time"]) == (
        0,
        0,
        pytest.approx(12),
    )


def test_the_result_prints_by_station_and_is_saved_whole(tmp_path):
    estimate = js.steady_state(clinic(), seed=0, relative_half_width=0.02)
    assert estimate.half_width()["ward"]["wait"] < 0.02 * estimate.mean["ward"]["wait"]
    assert (estimate.mean["ward"]["lost"], estimate.stderr["triage"]["abandoned"]) == (0, 0)
    lines = repr(estimate).splitlines()
    assert lines[0].split() == ["wait", "queue", "number", "utilisation"]
    assert [line.split()[0] for line in lines[1:4]] == ["triage", "ward", "system"]
    frame = estimate.to_frame().set_index(["station", "measure"])
    assert frame.loc[("ward", "wait"), "high"] == estimate.interval()[1]["ward"]["wait"]
    estimate.save(tmp_path / "clinic")
    assert repr(js.load(tmp_path / "clinic")) == repr(estimate)


def test_a_warm_up_of_ones_own_is_judged_on_the_state():
    with pytest.warns(js.ReliabilityWarning, match="number at 'desk' still drifted"):
        js.steady_state(queue(0.9), seed=0, warm_up=1, replications=2000)
    estimate = js.steady_state(queue(0.9), seed=0, warm_up=3000, replications=300)
    assert estimate.settings == {"warm_up": 3000, "duration": 12_000}
    assert_agrees(estimate, {"desk.wait": 9}, relative_stderr=0.02)


@pytest.mark.slow
def test_deadlock_is_reported_as_deadlock():
    network = queue(0.5, room=0)
    network.station("check", service=Exponential(1), room=0)
    network.route("desk", "check")
    network.route("check", {"desk": 0.5})
    with pytest.raises(js.ModelError, match="deadlock among 'desk', 'check'"):
        js.steady_state(network, seed=0)


@pytest.mark.slow
def test_an_overload_that_blocking_causes_is_named_by_the_pilot():
    network = queue(0.9)
    network.station("next", service=Exponential(1), room=0)
    network.route("desk", "next")
    with pytest.raises(js.ModelError, match="'desk' is overloaded: in a pilot"):
        js.steady_state(network, seed=0)


def test_the_picture_has_each_station_and_its_load():
    from matplotlib.figure import Figure

    ax = js.plots.network(clinic(), ax=Figure().subplots())
    text = " ".join(label.get_text() for label in ax.texts)
    assert all(part in text for part in ("triage\n2 servers", "load 0.75", "load 0.82", "0.7"))
