"""A release's checkpoints resume, and give what that release would have gone on to give."""

import json
import shutil

import pytest

import jaxsim as js
from tests.engine.jobs import quietly
from tests.releases import jobs_0_1, jobs_0_2
from tests.releases.jobs_0_1 import carried_out, figures, itself, jumping

RELEASES = {job: release for release in (jobs_0_1, jobs_0_2) for job in release.JOBS}
JOBS = {job: release.JOBS[job] for job, release in RELEASES.items()}
QUICK = {"small_set", "distribution", "dense"}


@pytest.fixture(autouse=True)
def as_a_later_release(monkeypatch):
    monkeypatch.setattr(js, "__version__", "a later one")


def answer(job):
    return json.loads((RELEASES[job].FOLDER / "answers.json").read_text())[job]


def copy_of(job, folder):
    return shutil.copy(RELEASES[job].FOLDER / f"{job}.npz", folder)


@pytest.mark.parametrize(
    "job", [pytest.param(job, marks=[] if job in QUICK else pytest.mark.slow) for job in JOBS]
)
def test_it_resumes_with_that_releases_draws(job, tmp_path):
    ours = figures(carried_out(JOBS[job], 100, copy_of(job, tmp_path)))
    assert ours["means"] == pytest.approx(answer(job)["means"], rel=1e-9)
    # Rounding decides just when contracting copies meet.
    slack = 1e-3 if job in ("contraction", "vector_contraction", "double_well") else 0
    assert ours["steps"] == pytest.approx(answer(job)["steps"], rel=slack)


def test_an_older_pilots_warm_up_is_kept_through_later_resumes_and_is_reported(tmp_path):
    path = copy_of("long_runs_in_time", tmp_path)
    carried_out(JOBS["long_runs_in_time"], 70, path)
    resumed = carried_out(JOBS["long_runs_in_time"], 100, path)
    assert figures(resumed)["means"] == pytest.approx(answer("long_runs_in_time")["means"])
    assert resumed.settings == {"steps": 180, "burn_in": 60}
    assert "tuned under jaxsim 0.1.0" in resumed.reason
    assert ["drops 60 steps" in text for text in resumed.warnings] == [True]

    other = jumping().with_params(memory=0.6)
    with pytest.raises(js.StorageError, match="memory is 0.7, not 0.6"):
        quietly(js.steady_state, other, itself, seed=0, replications=200, checkpoint=path)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "method", "doubt"),
    [
        ("far_start", "time_average", "A new run would use regenerative"),
        ("double_well", "unbiased_mcmc", "several regions"),
    ],
)
def test_an_older_pilots_method_is_kept_with_todays_doubts(job, method, doubt, tmp_path):
    resumed = carried_out(JOBS[job], 100, copy_of(job, tmp_path))
    assert resumed.method == method
    assert doubt in " ".join(resumed.warnings)
