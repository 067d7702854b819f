import json
from typing import NamedTuple

import matplotlib
import pytest

from gsqopt.cli.main import run
from gsqopt.files.examples import example_texts
from tests.helpers import without_progress

matplotlib.use("Agg")


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} in JSON"))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working directory, holding every example as NAME.toml."""
    monkeypatch.chdir(tmp_path)
    for name, text in example_texts().items():
        (tmp_path / f"{name}.toml").write_text(text)
    return tmp_path


@pytest.fixture
def cli(folder, capsys):
    def invoke(line, *more):
        status = run([*line.split(), *more])
        out, err = capsys.readouterr()
        return Outcome(status, out, without_progress(err))

    return invoke


@pytest.fixture
def file(tmp_path):
    def write(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write
