import errno
import itertools
import multiprocessing
import random
import signal
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim as js
from jaxsim.engine.runs import checkpoint, identity
from jaxsim.engine.runs.progress import Progress
from jaxsim.engine.scheduling.pool import WorkerPool
from tests.engine.jobs import GRID, assert_same, cycles, quietly
from tests.support import quiet_run


@pytest.fixture
def path(tmp_path):
    return tmp_path / "checkpoint.npz"


def run(method=None, **options):
    return quiet_run(method or cycles(), **{"seed": 1} | options)


def sweep(grid=GRID, **options):
    return quietly(js.sweep, cycles(), grid, **{"seed": 1} | options)


def during_piece(monkeypatch, number, action):
    """Act once, as a run reports its progress for the given time."""
    calls = itertools.count(1)
    monkeypatch.setattr(Progress, "update", lambda *_: next(calls) == number and action())


def interrupt():
    raise KeyboardInterrupt


@pytest.fixture
def simulated(monkeypatch):
    sizes, work = [], WorkerPool.work

    def counted(self, chunk, *rest):
        sizes.append(chunk.size)
        return work(self, chunk, *rest)

    monkeypatch.setattr(WorkerPool, "work", counted)
    return sizes


@pytest.mark.parametrize(("study", "points"), [(run, 1), (sweep, 3)])
def test_a_finished_job_is_extended_and_nothing_is_run_twice(study, points, path, simulated):
    study(replications=1000, checkpoint=path)
    longer = study(replications=5000, checkpoint=path)
    again = study(replications=5000, checkpoint=str(path))
    assert sum(simulated) == 5000 * points
    for result in (longer, again, js.load(path)):
        assert_same(result, whole := study(replications=5000))
        assert result.warnings == whole.warnings


@pytest.mark.parametrize(
    ("study", "goal"),
    [
        (run, {"replications": 2e6}),
        (run, {"budget": 2e6}),
        (run, {"half_width": 0.02}),
        (sweep, {"replications": 5e5}),
    ],
)
def test_an_interrupted_job_resumes_to_the_same_result(study, goal, path, monkeypatch):
    during_piece(monkeypatch, 1, interrupt)
    with pytest.raises(js.Interrupted) as caught:
        study(checkpoint=path, **goal)
    saved, whole = js.load(path), study(**goal)
    assert 0 < saved.steps == caught.value.partial.steps < whole.steps
    assert "unfinished" in saved.warnings[0] or "not reached its goal" in saved.warnings[0]
    assert_same(study(checkpoint=path, **goal), whole)


def test_kept_draws_resume_and_are_not_dropped(path):
    run(replications=100, checkpoint=path, keep_draws=True)
    with pytest.raises(js.StorageError, match="keep_draws is True, not False"):
        run(replications=300, checkpoint=path)
    resumed = run(replications=300, checkpoint=path, keep_draws=True)
    np.testing.assert_equal(resumed.draws, run(replications=300, keep_draws=True).draws)


def test_a_higher_cap_takes_up_from_a_failure(path, tmp_path):
    with pytest.raises(js.ReplicationError) as caught:
        run(replications=1e5, max_steps=40, checkpoint=path)
    assert js.load(path).replications == caught.value.replication
    assert "may be biased" in js.load(path).warnings[0]
    assert_same(run(replications=1e5, checkpoint=path), run(replications=1e5))
    assert sweep(replications=1e4, max_steps=40, checkpoint=tmp_path / "sweep").failures
    assert_same(sweep(replications=1e4, checkpoint=tmp_path / "sweep"), sweep(replications=1e4))


def test_another_job_is_refused_and_the_file_is_kept(path):
    run(replications=1000, checkpoint=path)
    before = path.read_bytes()
    for study, changes, message in [
        (run, {"seed": 2}, "the seed is 1, not 2"),
        (run, {"method": cycles(0.6)}, "chain.params.load is 0.5, not 0.6"),
        (run, {"method": cycles(f=lambda wait: {"wait": wait})}, "outputs are f, length, not"),
        (run, {"first_replication": 5}, "first_replication is 0, not 5"),
        (run, {"replications": 999}, "1,000 replications, which is more"),
        (sweep, {}, "not a sweep"),
    ]:
        with pytest.raises(js.StorageError, match=message):
            study(**{"replications": 2000, "checkpoint": path} | changes)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_another_grid_is_refused(path):
    sweep(replications=100, checkpoint=path)
    with pytest.raises(js.StorageError, match="load has other values"):
        sweep({"load": [0.3, 0.52, 0.5]}, replications=100, checkpoint=path)
    with pytest.raises(js.StorageError, match="is a Sweep"):
        run(replications=100, checkpoint=path)


def difference(ours, theirs, **options):
    jobs = identity.Job.of(ours, 0), identity.Job.of(theirs, 0, **options)
    a, b = (identity.origin_of(job, job.seeds[0], 0) for job in jobs)
    return a.difference(b)


def test_changes_that_few_draws_would_show_are_seen():
    def over(limit):
        return cycles(f=lambda wait: wait > limit)

    def lookup(table, column=0):
        return cycles(f=lambda wait: jnp.asarray(table)[wait.astype(int)][column])

    table = np.ones((5000, 2))
    changed = table.copy()
    changed[4321, 0] = 1.001
    assert "code of the model" in difference(over(40.0), over(50.0))
    assert "code of the model" in difference(lookup(table), lookup(changed))
    assert "code of the model" in difference(lookup(table), lookup(table, column=1))
    assert "dtype is float64, not float32" in difference(over(40.0), over(40.0), dtype="float32")
    assert difference(over(40.0), over(40.0 + 1e-13)) is None
    assert difference(cycles(0.5), cycles(np.float32(0.5), lambda renamed: renamed)) is None


def test_what_rounding_leaves_of_a_zero_may_differ_but_a_small_parameter_may_not():
    def weighted(*weights):
        def step(key, x, p):
            return p["weights"][0] * js.random.uniform(key) + p["weights"][1]

        chain = js.Chain(0.0, step, {"weights": np.array(weights)})
        return js.time_average(chain, jnp.square, steps=5, burn_in=0)

    assert difference(weighted(1.0, 1e-16), weighted(1.0, -3e-16)) is None
    for large, small in [(1.0, 1e-14), (1e6, 1e-7), (1e-20, 1e-30), (np.inf, 1.0)]:
        assert "weights has other" in difference(weighted(large, small), weighted(large, 2 * small))


def test_another_toolchain_knows_a_model_by_its_draws(path, monkeypatch):
    run(replications=1000, checkpoint=path)
    monkeypatch.setattr(identity, "toolchain", lambda: "a later release")
    with pytest.raises(js.StorageError, match="gave other draws"):
        run(cycles(f=lambda wait: wait + 1), replications=2000, checkpoint=path)
    assert_same(run(replications=2000, checkpoint=path), run(replications=2000))


@pytest.mark.parametrize(
    "spoil", [lambda data: data[:-99], lambda data: b"my thesis", lambda _: b""]
)
def test_a_truncated_or_foreign_file_is_not_overwritten(path, spoil):
    run(replications=10, checkpoint=path)
    path.write_bytes(before := spoil(path.read_bytes()))
    with pytest.raises(js.StorageError, match="not saved by jaxsim, or has been cut short"):
        run(replications=20, checkpoint=path)
    assert path.read_bytes() == before


def test_a_full_disk_loses_neither_the_file_nor_the_result(path, monkeypatch):
    run(replications=1000, checkpoint=path)

    def full(file, array, **options):
        file.write(b"half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "save", full)
    with pytest.raises(js.StorageError, match="No space left on device") as caught:
        run(replications=2000, checkpoint=path)
    assert_same(caught.value.partial, run(replications=2000))
    assert js.load(path).replications == 1000
    assert list(path.parent.iterdir()) == [path]


def test_a_second_job_is_refused_while_the_first_goes_on(path, monkeypatch):
    whole, readings = run(replications=1e6), []

    def intrude():
        for action in (lambda: run(replications=1e6, checkpoint=path), lambda: whole.save(path)):
            with pytest.raises(js.StorageError, match="Another job is writing"):
                action()
        readings.append(js.load(path).replications)

    monkeypatch.setattr(checkpoint, "_SAVE_SECONDS", 0)
    during_piece(monkeypatch, 2, intrude)
    assert_same(run(replications=1e6, checkpoint=path), whole)
    assert 0 < readings[0] < 1e6


def test_bad_paths_are_named(tmp_path):
    with pytest.raises(js.ArgumentError, match="checkpoint must be the path"):
        run(replications=10, checkpoint=True)
    with pytest.raises(js.StorageError, match="cannot be written"):
        run(replications=10, checkpoint=tmp_path / "missing" / "file")


def doomed(path, pipe, stalls_at):
    """Run for ever, saving after each chunk. Report the first save, or stall within a later one."""
    jax.config.update("jax_compilation_cache_dir", str(path.with_name("compiled")))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    checkpoint._SAVE_SECONDS, checkpoint._SAVE_SHARE = 0, np.inf
    save, arrays = np.save, itertools.count()

    def watched(*arguments, **options):
        save(*arguments, **options)
        if next(arrays) == (stalls_at or 10):
            pipe.send("now")
            time.sleep(600 if stalls_at else 0)

    np.save = watched
    run(replications=1e15, checkpoint=path, memory=4e6)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGKILL")
def test_twenty_kills_change_nothing(path):
    context, chance = multiprocessing.get_context("forkserver"), random.Random(0)
    context.set_forkserver_preload(["jaxsim", "pytest", "scipy.special"])
    counts, mid_save = [0], 0
    for kill in range(20):
        ours, theirs = context.Pipe()
        stalls_at = chance.randrange(10, 30) if kill % 2 else None
        process = context.Process(target=doomed, args=(path, theirs, stalls_at))
        process.start()
        theirs.close()
        try:
            assert ours.recv() == "now"
            time.sleep(chance.uniform(0, 0.2))
        finally:
            process.kill()
            process.join()
        assert process.exitcode == -signal.SIGKILL
        mid_save += path.with_name(path.name + ".partial").exists()
        counts.append(js.load(path).replications)
    assert mid_save >= 10
    assert (np.diff(counts) > 0).all()
    total = counts[-1] + 1000
    assert_same(run(replications=total, checkpoint=path), run(replications=total))
    assert list(path.parent.glob("checkpoint*")) == [path]
