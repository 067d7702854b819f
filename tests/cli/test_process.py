"""What only a real process shows: imports, memory and signals."""

import json
import os
import re
import resource
import signal
import subprocess
import sys

import pytest

from gsqopt.model.schema import queue_to_data
from gsqopt.questions.reproduce import many_groups
from tests.helpers import without_progress

GSQOPT = [sys.executable, "-m", "gsqopt"]


def test_solve_loads_no_heavy_library(folder):
    command = [sys.executable, "-X", "importtime", "-m", "gsqopt", "solve", "example2.toml"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.split("|")[-1].strip() for line in run.stderr.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"cvxpy", "pulp", "pandas", "matplotlib", "scipy", "jinja2", "openpyxl"}


def test_a_terminal_without_unicode(folder):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    run = subprocess.run([*GSQOPT, "solve", "example2.toml"], capture_output=True, env=environment)
    assert (run.returncode, without_progress(run.stderr.decode())) == (0, "")


def test_a_closed_pipe_is_not_an_answer_of_no(folder):
    reader, writer = os.pipe()
    os.close(reader)
    run = subprocess.run([*GSQOPT, "solve", "example2.toml"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (run.returncode, without_progress(run.stderr.decode())) == (-signal.SIGPIPE, "")


@pytest.fixture
def large_models(folder):
    def write(name, arrival_rate, groups):
        groups = [{"servers": m, "service_rate": rate, "cost": c} for m, rate, c in groups]
        (folder / name).write_text(json.dumps({"arrival_rate": arrival_rate, "groups": groups}))

    write("billion.json", 1, [(10**9, 1, 1)])
    write("crowd.json", 1, [(1, 1, 1)] * 20_000)
    write("dense.json", 1, [(1000, 1 + k, 1 + k) for k in range(4000)])
    for count in 50, 300:
        (folder / f"k{count}.json").write_text(json.dumps(queue_to_data(many_groups(count))))
    for name in "huge.toml", "huge.csv", "huge.json":
        with open(folder / name, "wb") as file:
            file.truncate(2**32)


def cap_memory():
    resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap works on Linux")
@pytest.mark.parametrize(
    ("line", "limit"),
    [
        ("solve example2.toml --holding-cost 1e-12", "10,000,000"),
        ("solve example2.toml --holding-cost n**n**n", "1e300"),
        ("solve example2.toml --holding-cost 9**9**9**9", "1e300"),
        ("solve example2.toml --truncation 1000000000000", "10,000,000"),
        ("solve billion.json", "5,000,000"),
        ("solve crowd.json", "10,000"),
        ("solve dense.json", "100,000,000"),
        ("solve k50.json --form textbook", "250,000. Use the compact form"),
        ("verify k300.json", "500,000. Use `solve`"),
        ("verify example2.toml --holding-cost 1e-4", "100,000. Use `solve`"),
        ("audit example2.toml --policy backlog:1e15", "10,000,000"),
        ("audit example2.toml --customers 1000000000000", "100,000,000"),
        ("sweep example2.toml --vary arrival_rate=1:9:1e12", "1,000,000"),
        ("solve huge.toml", "2,097,152"),
        ("solve huge.csv", "67,108,864"),
        ("check huge.json", "268,435,456"),
    ],
)
def test_beyond_a_limit_comes_a_refusal_that_names_it(large_models, line, limit):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    options = {"capture_output": True, "text": True, "timeout": 60, "env": environment}
    run = subprocess.run([*GSQOPT, *line.split()], preexec_fn=cap_memory, **options)
    assert (run.returncode, run.stdout) == (2, "")
    assert "the limit" in run.stderr
    assert limit in run.stderr


@pytest.mark.parametrize(
    ("line", "activity"),
    [
        ("solve example2.toml --holding-cost 0.0004 --method lp --report out.csv", "lp: "),
        ("solve example2.toml --holding-cost 0.0004 --method ilp --report out.csv", "ilp: "),
        (
            "sweep example2.toml --holding-cost 1e-4 --vary arrival_rate=1:9:999 "
            "--jobs 2 --out out.csv",
            r"sweep: point \d\d",  # by then both workers have started
        ),
    ],
    ids=["lp", "ilp", "sweep"],
)
def test_long_runs_show_progress_and_stop_on_ctrl_c(folder, line, activity):
    def hear_interrupts():  # a shell's background job starts with them ignored
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    (folder / "out.csv").write_text("earlier")
    before = set(folder.iterdir())
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(
        [*GSQOPT, *line.split()], preexec_fn=hear_interrupts, start_new_session=True, **options
    ) as process:
        assert any(re.match(activity, message) for message in process.stderr)
        os.killpg(process.pid, signal.SIGINT)
        out, err = process.communicate(timeout=20)
    own = re.split(r"(?m)^.*resource_tracker", err)[0]  # joblib's own process may complain later
    assert (process.returncode, out, without_progress(own).strip()) == (130, "", "Interrupted.")
    assert (set(folder.iterdir()), (folder / "out.csv").read_text()) == (before, "earlier")
