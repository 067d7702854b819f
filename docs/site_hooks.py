"""MkDocs hooks. They add the README and the executed lessons, and turn mathematics into MathML.

The site therefore needs no network, and the pages stay as a repository's viewer shows them.
"""

import os
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jupytext
from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent
LESSONS = sorted(ROOT.glob("formulations/*.py"))
OTHER_PAGES = [ROOT / "README.md", ROOT / "formulations/README.md"]


def place_in_site(source: Path) -> str | None:
    """None for a file that the site does not hold, such as source code."""
    if source in LESSONS or source in OTHER_PAGES:
        return source.relative_to(ROOT).with_suffix(".md").as_posix()
    return source.relative_to(ROOT / "docs").as_posix() if ROOT / "docs" in source.parents else None


def on_config(config) -> None:
    config.nav.append({"Course": [place_in_site(page) for page in [OTHER_PAGES[1], *LESSONS]]})


def on_files(files: Files, config) -> None:
    with ThreadPoolExecutor(2) as pool:
        texts = [*(page.read_text("utf-8") for page in OTHER_PAGES), *pool.map(executed, LESSONS)]
    for source, text in zip([*OTHER_PAGES, *LESSONS], texts, strict=True):
        files.append(File.generated(config, place_in_site(source), content=text))


def executed(lesson: Path) -> str:
    parts = []
    for cell in NotebookClient(jupytext.read(lesson), kernel_name="python3").execute().cells:
        if cell.cell_type == "markdown":
            text = re.sub(r"(?s)\$\$(.*?)\$\$", r"```math\n\1\n```", cell.source)
            parts.append(re.sub(r"\$([^$]+)\$", r"$`\1`$", text))
            continue
        parts.append(f"```python\n{cell.source}\n```")
        for output in cell.outputs:
            if picture := output.get("data", {}).get("image/png"):
                parts.append(
                    f"![The picture that this cell draws](data:image/png;base64,{picture})"
                )
            elif output.get("name") == "stdout":
                parts.append(f"```text\n{output.text}```")
    return "\n\n".join(parts)


def on_page_markdown(markdown: str, page, **_: object) -> str:
    here = Path(page.file.src_uri)
    folder = (ROOT / here if page.file.generated_by else ROOT / "docs" / here).parent

    def relinked(link: re.Match[str]) -> str:
        words, path, anchor = link.groups()
        target = place_in_site((folder / path).resolve())
        return f"[{words}]({os.path.relpath(target, here.parent)}{anchor})" if target else words

    markdown = re.sub(r"\[([^\[\]]*)\]\((?!\w+:)([^)#]+)(#?[^)]*)\)", relinked, markdown)
    markdown = re.sub(r"(?m)^(```\w+) file=(\S+)", r'\1 title="\2"', markdown)
    markdown = re.sub(r"(?s)```math\n(.*?)```", lambda m: mathml(m[1], "block"), markdown)
    return re.sub(r"\$`([^`]+)`\$", lambda m: f"<span>{mathml(m[1], 'inline')}</span>", markdown)


def mathml(latex: str, display: str) -> str:
    return convert(" ".join(latex.split()).replace("{aligned}", "{split}"), display=display)
