"""Runs the course, and every snippet of the manual.

On a page, a block marked `file=NAME` is saved, `console` and `pycon` blocks must print what they
show ("..." stands for anything), and `python` blocks must run.
"""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import jupytext
import matplotlib.pyplot as plt
import pytest
from nbclient import NotebookClient

import gsqopt
from gsqopt import plots
from gsqopt.base import size_caps
from gsqopt.cli.main import gsqopt as command_group
from tests.helpers import ROOT

LESSONS = sorted(ROOT.glob("formulations/*.py"))
PAGES = [ROOT / "README.md", ROOT / "formulations/README.md", *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```$", re.MULTILINE | re.DOTALL)
RUNNABLE = [page for page in PAGES if "```console" in page.read_text() or ">>>" in page.read_text()]


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: str(path.relative_to(ROOT)))


@each(LESSONS)
def test_a_lesson_and_its_answers_run_as_a_notebook(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook, answers = (
        jupytext.read(file) for file in (path, path.parent / "answers" / path.name)
    )
    assert notebook.cells[0].source.startswith(f"# {int(path.name[:2])}. ")
    assert "## Exercises" in notebook.cells[-1].source
    _, runs_the_lesson, *solutions = answers.cells
    assert (runs_the_lesson.source, len(solutions)) == (f"%run ../{path.name}", 3)

    notebook.cells += solutions
    NotebookClient(notebook, kernel_name="python3").execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 1


def shell(command):
    search_path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": search_path, "PYTHONUTF8": "1"}
    arguments = ["bash", "-o", "pipefail", "-c", command]
    run = subprocess.run(arguments, capture_output=True, encoding="utf-8", env=environment)
    assert run.returncode == 0, run.stderr
    return run.stdout


@each(RUNNABLE)
def test_a_page_shows_real_output(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, file, text in BLOCK.findall(path.read_text()):
        if file:
            Path(file).write_text(text)
        elif language == "console":
            for entry in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
                command, _, shown = entry.partition("\n")
                printed = shell(command)
                matches = doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS)
                assert matches, f"$ {command}\n{printed}"
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(text, names, path.name, None, 0)
            assert not doctest.DocTestRunner(verbose=False).run(session, clear_globs=False).failed
            names = session.globs
        elif language == "python":
            exec(text, names)
    plt.close("all")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file
            assert target.exists(), f"{page.name}: {file}"
            assert not anchor or anchor in anchors(target), f"{page.name}: {file}#{anchor}"


def test_the_papers_table_is_current(cli, folder):
    assert cli("reproduce --out paper").status == 0
    assert (ROOT / "docs/paper.md").read_text().endswith((folder / "paper/table.md").read_text())
    assert len(list(folder.glob("paper/*.png"))) == 7


def test_the_references_leave_nothing_out():
    api, commands = ((ROOT / f"docs/{name}.md").read_text() for name in ("api", "commands"))
    assert [name for name in gsqopt.__all__ + plots.__all__ if f"`{name}" not in api] == []

    options = {p.opts[0] for c in command_group.commands.values() for p in c.params}
    words = [*command_group.commands, *(option for option in options if option.startswith("--"))]
    assert [word for word in words if f"`{word}" not in commands] == []

    limits = [
        limit.most for limit in vars(size_caps).values() if isinstance(limit, size_caps.SizeCap)
    ]
    texts = [f"{most:,}" if most % 2**20 else f"{most // 2**20} MiB" for most in limits]
    assert [text for text in texts if f"| {text} |" not in commands] == []
