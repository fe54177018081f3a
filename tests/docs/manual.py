"""The manual's pages, and the examples in them.

| In a page | Is |
|---|---|
| a `python` block | run in one namespace with the page's earlier ones |
| a `py` block | another library's script, and not run |
| a `taichi-raster` line, in any other block or in running text | run, with a `> FILE` after it obeyed |
| a `toml` block | rendered as a shot; one without a `version` is a part of a shot |
| a block opened as `json cameras.json` | saved under that name for the examples after it |
| a `text` block | lines that the example before it prints |
"""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import typer.main
from markdown_it import MarkdownIt

from taichi_raster.cli import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS = typer.main.get_command(app).commands

_COMMAND = re.compile(r"^\s*(?:\$ |(?:- )?run: )?(?:\w+=\S+ )*(?:taichi-raster|python -m taichi_raster) (.+)", re.M)


@dataclass
class Example:
    page: Path
    line: int
    kind: str
    """`python`, `command`, `toml` or `file`."""
    text: str
    name: str = ""
    prints: str = ""

    def __str__(self):
        return f"{self.page.name}:{self.line}"

    def split(self):
        """A command's arguments, and the file that its output is sent to, if any."""
        words = shlex.split(self.text, comments=True)
        end = next((i for i, word in enumerate(words) if word in (">", ">>", "|", "&&")), len(words))
        return words[:end], words[end + 1] if words[end : end + 1] == [">"] else None


def read(page):
    return page.read_text(encoding="utf-8")


def tokens(page):
    return MarkdownIt().enable("table").parse(read(page))


def code_spans(page):
    """The line and the text of each piece of code in running text."""
    for token in tokens(page):
        yield from ((token.map[0] + 1, span.content) for span in token.children or () if span.type == "code_inline")


def examples(page):
    """Those in blocks, in order, then those in running text. There a command without any value is only a mention."""
    found = []
    for token in tokens(page):
        if token.type not in ("fence", "code_block"):
            continue
        line, (language, name, *_) = token.map[0] + 1, [*token.info.split(), "", ""]
        commands = _COMMAND.findall(token.content.replace("\\\n", " "))
        if language in ("python", "toml") or name:
            found.append(
                Example(page, line, language if language in ("python", "toml") else "file", token.content, name)
            )
        elif commands:
            found += [Example(page, line, "command", text) for text in commands]
        elif language == "text" and found:
            found[-1].prints = token.content
    for line, span in code_spans(page):
        whole = [text for text in _COMMAND.findall(span) if re.search(r" [^-]", text)]
        found += [Example(page, line, "command", text) for text in whole]
    return found
