"""Programs written for a release keep working."""

import json
import re

import numpy as np
import pytest

from jaxsim.cli.main import main
from tests.releases.interface import interface
from tests.releases.jobs_0_1 import FOLDER
from tests.support import run_examples

_, *PARTS = re.split(r"^## (.*)", (FOLDER / "manual.md").read_text(encoding="utf-8"), flags=re.M)
PAGES = dict(zip(PARTS[::2], PARTS[1::2], strict=True))

COMMANDS = """\
models
run mm1 --param load=0.8 --relative-half-width 0.01
run my_model.py --method regenerative:atom=0 --budget 1e8 --checkpoint run.ckpt
run matrix.csv --values 0,1,4
sweep mm1 --grid load=0.1:0.8:8 --plot waits.png
compare mm1 --method regenerative --method time_average:steps=1000
analyze output.csv --column wait --half-width 0.05""".splitlines()


@pytest.mark.slow
@pytest.mark.filterwarnings("default::jaxsim.ReliabilityWarning")
@pytest.mark.parametrize("page", PAGES)
def test_its_manuals_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_examples(PAGES[page], page) > 0


@pytest.mark.slow
@pytest.mark.parametrize("command", COMMANDS)
def test_its_manuals_commands_run(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my_model.py").write_text("import jaxsim\nqueue = jaxsim.models.mm1(0.5).chain\n")
    (tmp_path / "matrix.csv").write_text("0.5,0.3,0.2\n0.3,0.4,0.3\n0.2,0.3,0.5\n")
    np.savetxt("output.csv", np.random.default_rng(0).normal(size=999), header="wait", comments="")
    assert main(command.split()) == 0


def accepts(now, then):
    """Whether every call that suited the arguments `then` means the same to those `now`."""

    def kept(old, new):
        return new == old or ("=" not in old and new.startswith(f"{old}="))

    ours, theirs = ([each for each in given if each[0] != "*"] for given in (now, then))
    in_place = len(ours) >= len(theirs) and all(map(kept, theirs, ours))
    present = all(any(kept(old, new) for new in now) for old in then)
    return in_place and present and all("=" in new or new in then for new in now)


@pytest.mark.parametrize(
    "now", [["b", "a"], ["a"], ["a", "b=2"], ["a", "b=1", "c"], ["a", "c=0", "b=1"], ["a", "*b=1"]]
)
def test_a_break_would_be_seen(now):
    assert accepts(["a=0", "b=1", "*c=2"], ["a", "b=1"])
    assert not accepts(now, ["a", "b=1"])


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_its_names_arguments_and_flags_remain(release):
    now, then = interface(), json.loads((FOLDER.parent / release / "interface.json").read_text())
    assert not [name for name in then if name not in now or not accepts(now[name], then[name])]


@pytest.mark.parametrize(
    ("header", "first", "means"), [("0,1,2", 0, [10, 20]), (",0,1,2", 1, [20, 30])]
)
def test_a_columns_number_keeps_its_meaning_under_pandass_header(
    header, first, means, tmp_path, capsys
):
    values = np.random.default_rng(0).normal([10, 20, 30], size=(500, 3))
    table = np.column_stack([np.arange(500), values])[:, 1 - first :]
    np.savetxt(tmp_path / "table.csv", table, "%g", ",", header=header, comments="")
    for column, mean in zip("12", means, strict=True):
        main(["analyze", str(tmp_path / "table.csv"), "--column", column, "--json"])
        assert json.loads(capsys.readouterr().out)["mean"] == pytest.approx(mean, abs=0.2)
