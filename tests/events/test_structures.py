"""Queues and clocks against Python's own, and whole models at sizes that need both kinds."""

import collections

import hypothesis
import hypothesis.strategies as st
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim.engine.native.code import Code
from jaxsim.events import clocks
from jaxsim.events.queues import Queue
from jaxsim.methods.long_run import long_run
from tests.support import assert_near, quiet_run


@jax.jit
def queue_step(queue, item, puts, gets):
    return queue.with_last(item, puts).without_first(gets)


@hypothesis.given(st.lists(st.none() | st.integers(1, 99), max_size=30))
def test_a_queue_behaves_as_a_deque(actions):
    queue, expected = Queue.empty(0, 5), collections.deque()
    for item in actions:
        puts, gets = item is not None and len(expected) < 5, item is None and bool(expected)
        queue = queue_step(queue, item or 0, puts, gets)
        if puts or gets:
            expected.append(item) if puts else expected.popleft()
        assert (queue.first, queue.length) == (expected[0] if expected else 0, len(expected))


@pytest.mark.parametrize("servers", [33, 1100])
def test_a_tree_of_clocks_behaves_as_an_array(servers):
    """Delays are whole numbers, so there are many ties, and no rounding."""

    def act(now, key):
        start, cancel, delay, target = js.random.uniform(key, (4,))
        starts = (start < 0.8) & (now.running < servers)
        now = now.set(now.first_idle, jnp.floor(delay * servers), delay, starts)
        target = (target * servers).astype(jnp.int32)
        left, now = now.time_left(target), clocks.stopped(now, target, cancel < 0.1)
        rings, ringing = (start > 0.5) & (now.running > 0), now.next_to_ring
        seen = left, now.soonest, ringing, now.running, now.first_idle * (now.running < servers)
        now = now.after(jnp.where(rings, now.soonest, 0))
        return clocks.stopped(now, ringing, rings), (*seen, now.items[ringing])

    keys, tree = jax.random.split(jax.random.key(0), 6000), clocks.idle_clocks(0.0, servers)
    array = clocks.FewClocks(jnp.full(servers, jnp.inf, float), tree.items)
    ours, theirs = (jax.lax.scan(act, first, keys)[1] for first in (tree, array))
    np.testing.assert_array_equal(ours, theirs)
    assert ours[3].max() > 0.9 * servers


def many_servers(servers, load, capacity=512):
    model = js.EventModel({"since": np.zeros(servers)})
    model.queue("line", capacity=capacity)

    def serve(sim):
        with sim.when((sim["line"] > 0) & (sim["leave"] < servers)):
            sim.record("wait", sim.now - sim.get("line"))
            server = sim.schedule("leave", servers * load * js.random.exponential(sim.key()))
            sim["since"] = sim["since"].at[server].set(sim.now)

    @model.event
    def arrival(sim):
        sim.schedule("arrival", js.random.exponential(sim.key()))
        sim.put("line", sim.now)
        serve(sim)

    model.event(serve, name="leave", servers=servers)
    chain = model.chain(start="arrival", record="wait")
    return long_run(chain, lambda wait: wait, steps=20_000, burn_in=4000)


def test_a_hundred_servers_wait_as_erlang_says():
    lost = 1.0
    for n in range(1, 101):
        lost = 90 * lost / (n + 90 * lost)
    delayed = lost / (1 - 0.9 * (1 - lost))
    estimate = quiet_run(many_servers(100, 0.9), seed=0, replications=512)
    assert_near(estimate, delayed * 90 / 10, stderr_below=0.06)


def test_an_event_does_not_pass_over_a_queue_or_the_servers(monkeypatch):
    lengths, count = [], Code.count
    monkeypatch.setattr(Code, "count", lambda code, n: lengths.append(n) or count(code, n))
    quiet_run(many_servers(1000, 0.9, capacity=77_777), seed=0, replications=2, lanes=8)
    # Each is searched after a NaN, and all but the queue are filled at the start. The variable is
    # compared when the model is at rest, and three changes to the clocks may restart their time.
    long = collections.Counter(length for length in lengths if length >= 1000)
    assert long == {77_777: 1, 1000: 1 + 1 + 1, 2048: 1 + 1 + 3}


def day_and_night():
    """Arrivals at rate 4 until noon and 1 after, who stay for 0.1 on average."""
    model = js.EventModel({"present": 0})

    @model.event
    def arrival(sim):
        sim.schedule("arrival", js.random.exponential(sim.key()) / 4)
        with sim.when(js.random.uniform(sim.key()) < jnp.where(sim.now % 24 < 12, 1.0, 0.25)):
            sim["present"] += 1

    @model.event(rate=lambda state, params: 10.0 * state["present"])
    def leave(sim):
        sim["present"] -= 1

    return model.chain(start="arrival")


def test_a_calendar_is_never_restarted():
    chain = day_and_night()
    method = js.time_average(chain, lambda state: state["present"], steps=100_000, burn_in=1000)
    assert_near(quiet_run(method, seed=0, replications=32), 0.25, stderr_below=0.001)
    with pytest.raises(js.ModelError, match="calendar"):
        js.regenerative(chain, lambda state: state["present"], chain.regeneration())


@pytest.mark.parametrize("record", [None, "open"])
def test_steady_state_gives_a_calendar_long_runs(record):
    """Half of the callers come while it is open, and each of those stays for 1 on average."""
    model = js.EventModel({"present": 0})

    @model.event
    def call(sim):
        sim.schedule("call", js.random.exponential(sim.key()))
        sim.record("open", sim.now % 24 < 12)
        sim["present"] += sim.now % 24 < 12

    @model.event(rate=lambda state, p: 1.0 * state["present"])
    def leave(sim):
        sim["present"] -= 1

    chain = model.chain(start="call", record=record)
    f = None if record else lambda state: state["present"]
    with pytest.warns(js.ReliabilityWarning, match="[Bb]ias may remain"):
        estimate = js.steady_state(chain, f, seed=0, pilot_budget=4e6, budget=2e6)
    assert estimate.method == "time_average"
    assert "calendar" in estimate.reason
    assert_near(estimate, 0.5, stderr_below=0.002)


@pytest.mark.parametrize(
    ("use", "calendar"),
    [
        (lambda sim: jnp.sin(sim.now / sim.params["day"]), True),
        (lambda sim: sim.now > 100, True),
        (lambda sim: jnp.arange(24.0)[(sim.now + 6).astype(int)], True),
        (lambda sim: sim.now - sim["stamp"] > 1, False),
        (lambda sim: jnp.exp(sim["stamp"] - sim.now), False),
        (lambda sim: sim.now + js.random.exponential(sim.key()) < sim.now + 1, False),
        (lambda sim: jnp.where(sim["stamp"] > 0, sim.now, 0.0), False),
        (lambda sim: jnp.stack([sim.now, 1.0])[1] > 0, False),
    ],
)
def test_a_calendar_is_told_from_a_stamp(use, calendar):
    model = js.EventModel({"stamp": 0.0}, params={"day": 24.0})

    @model.event
    def tick(sim):
        sim.schedule("tick", 1.0)
        sim["stamp"] = use(sim)

    assert model.chain(start="tick").step.calendar == calendar


def test_several_records_at_once_are_refused_with_the_remedy():
    model = js.EventModel()
    model.event(lambda sim: sim.schedule("tick", 1.0), name="tick")
    with pytest.raises(js.ArgumentError, match="Make a chain for each"):
        model.chain(start="tick", record=["a", "b"])
