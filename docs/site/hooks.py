"""What MkDocs does beyond its defaults, so that the pages can stay plain Markdown for GitHub."""

import importlib
import re
import textwrap
from pathlib import Path

import equations
import reference
from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

_README = Path(__file__).parents[2] / "README.md"
_FENCED = re.compile(r"(^```.*?^```$)", re.MULTILINE | re.DOTALL)
_INDENTED = re.compile(r"(?<=\n\n)(?:    .*(?:\n|\Z))+")
# One letter with a subscript, such as k_B. Code, links' targets, headings and equations are passed over.
_SUBSCRIPT = re.compile(
    r"(`[^`]*`|\]\([^)]*\)|^(?:#|    |<div).*$)|(?<![\w.])([^\W\d_])_([A-Za-z0-9]+)(?![_A-Za-z0-9])",
    re.MULTILINE,
)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    home = _README.read_text(encoding="utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=home))
    for module in reference.MODULES:
        files.append(File.generated(config, f"api/{module}.md", content=reference.page(module)))
    return files


def on_page_markdown(markdown: str, **_: object) -> str:
    pieces = _FENCED.split(markdown)
    pieces[::2] = map(_text, pieces[::2])
    pieces[1::2] = map(_fenced, pieces[1::2])
    return "".join(pieces)


def on_post_build(config: MkDocsConfig) -> None:
    """Refuse a site that lacks a public name."""
    for module in reference.MODULES:
        built = Path(config.site_dir, "api", module, "index.html").read_text(encoding="utf-8")
        names = getattr(importlib.import_module(module), "__all__", [])
        if missing := [name for name in names if f'id="{module}.{name}"' not in built]:
            raise PluginError(f"The reference of {module} lacks {', '.join(missing)}.")


def _text(text: str) -> str:
    text = text.replace("](../README.md", "](index.md")
    text = _INDENTED.sub(_indented, text)
    return _SUBSCRIPT.sub(lambda found: found[1] or f"{found[2]}<sub>{found[3]}</sub>", text)


def _indented(found: re.Match[str]) -> str:
    block = textwrap.dedent(found[0])
    return equations.typeset(block) + "\n" if equations.is_equation(block) else found[0]


def _fenced(block: str) -> str:
    opening, _, rest = block.partition("\n")
    if opening == "```math":
        return f'<div class="equation">{convert(rest.removesuffix("```"), display="block")}</div>'
    return f"{opening.split()[0]}\n{rest}"  # the tests' marks, as in `sh long`, are no language
