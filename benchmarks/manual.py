"""Puts a command's output in the manual, between `<!-- benchmarks WORDS -->` and `<!-- end -->`."""

from pathlib import Path

END = "<!-- end -->"


def _mark(words: str) -> str:
    return f"<!-- benchmarks {words} -->\n"


def page_for(words: str, folder: Path) -> Path:
    for page in sorted(folder.glob("*.md")):
        if END in page.read_text("utf-8").partition(_mark(words))[2]:
            return page
    raise SystemExit(f"No page in {folder} has a place for this. Add:\n{_mark(words)}{END}")


def write(page: Path, words: str, commit: str, output: str) -> None:
    before, mark, rest = page.read_text("utf-8").partition(_mark(words))
    block = f"`python -m benchmarks {words}`, at commit {commit}:\n\n{output.strip()}\n\n"
    page.write_text(before + mark + block + rest[rest.index(END) :], "utf-8")
