"""Runs the examples in the manual, each page in one namespace and in a folder of its own.

Python blocks are run, and so are the shell lines that start with `surrogate-multimodal` or `cd`.
A comment on the line above a block changes that:

    <!-- from: examples/x.py -->    an excerpt of that file, which another test runs
    <!-- file: study.toml -->       written to that file
    <!-- not run: the reason -->    Python is only compiled

A line `<!-- check: EXPRESSION -->` is asserted where it stands.
"""

import re
import shlex
import shutil
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

from surrogate_multimodal.cli.commands import app

ROOT = Path(__file__).parents[1]
PAGES = sorted(ROOT.glob("docs/*.md"))
STEP = re.compile(
    r"^<!-- check: (?P<check>[^\n]*?) -->$"
    r"|^(?:<!-- (?P<mark>from|file|not run): (?P<detail>[^\n]*?) -->\n+)?"
    r"```(?P<language>\w*)\n(?P<code>.*?)^```",
    re.S | re.M,
)


def follow(page, monkeypatch):
    """Does what the page shows, and returns how many of its blocks were run or are excerpts."""
    names, covered = {"__name__": "__main__"}, 0
    for step in STEP.finditer(page.read_text()):
        code, mark = step["code"], step["mark"]
        if step["check"]:
            assert eval(step["check"], names), step["check"]
        elif mark == "file":
            Path(step["detail"]).parent.mkdir(parents=True, exist_ok=True)
            Path(step["detail"]).write_text(code)
        elif mark == "from":
            assert code in (ROOT / step["detail"]).read_text(), f"not in {step['detail']}:\n{code}"
            covered += 1
        elif step["language"] == "python":
            compiled = compile(code, page.name, "exec")
            if not mark:
                exec(compiled, names)
                covered += 1
        elif step["language"] == "sh" and not mark:
            covered += sum(command(line, monkeypatch) for line in code.splitlines())
    return covered


def command(line, monkeypatch):
    if line.startswith("cd "):
        monkeypatch.chdir(shlex.split(line, comments=True)[1])
    elif line.startswith("surrogate-multimodal "):
        assert not app(shlex.split(line, comments=True)[1:], standalone_mode=False), line
        return True
    return False


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_a_pages_examples_work(page, tmp_path, monkeypatch):
    leftovers = shutil.ignore_patterns("run.*", "__pycache__")
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=leftovers)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    covered = follow(page, monkeypatch)
    pyplot.close("all")
    tasks = (ROOT / "docs" / "index.md").read_text().split("## ")[1]
    assert covered or f"]({page.name}" not in tasks, "a task's page needs an example that is run"


@pytest.mark.parametrize("page", [ROOT / "README.md", *PAGES], ids=lambda page: page.stem)
def test_a_pages_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], anchor


def test_the_index_lists_every_page():
    index = (ROOT / "docs" / "index.md").read_text()
    assert [page.name for page in PAGES if f"]({page.name}" not in index] == ["index.md"]
