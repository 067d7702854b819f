"""The example models that ship with the package."""

import re
from importlib import resources
from typing import Any

from gsqopt.base.errors import require_choice
from gsqopt.files.documents import parse_document
from gsqopt.files.models import ModelFile


def example_texts() -> dict[str, str]:
    files = sorted(resources.files("gsqopt").joinpath("examples").iterdir(), key=str)
    return {f.name.removesuffix(".toml"): f.read_text("utf-8") for f in files if ".toml" in f.name}


def example_text(name: str) -> str:
    def squeezed(text: str) -> str:
        return re.sub(r"^example|[\W_]", "", text.lower())

    texts = example_texts()
    match = next((known for known in texts if squeezed(known) == squeezed(str(name))), name)
    require_choice("The example", match, texts)
    return texts[match]


def example(name: str) -> Any:
    """A shipped model, such as "example2" or "gpu-fleet". `gsqopt example` lists them."""
    return ModelFile(name, parse_document(example_text(name), "TOML")).model()
