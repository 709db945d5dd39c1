"""Write a page of Markdown for each public module, from its signatures and docstrings."""

import ast
import functools
import importlib
import inspect
import itertools
import re
import textwrap
from collections.abc import Iterator
from types import ModuleType, UnionType
from typing import Any, NamedTuple, get_args

MODULES = [
    "atomistic",
    "atomistic.analysis",
    "atomistic.builders",
    "atomistic.io",
    "atomistic.io.ase",
    "meshless",
    "coupling",
    "bridging",
]
_PACKAGES = ("_groundwork", "atomistic", "meshless", "coupling", "bridging")
_ARGUMENTS = re.compile(r"^([a-z_]+(?:, [a-z_]+)*): ", re.MULTILINE)
_WIDTH = 80  # of a signature on one line


class Field(NamedTuple):
    annotation: str
    description: str


def page(module_name: str) -> str:
    module = importlib.import_module(module_name)
    blocks = [f"# {module_name}", prose(inspect.getdoc(module) or "")]
    for name in sorted(names_in(module), key=str.lower):
        blocks.append(f"## `{name}` {{#{module_name}.{name}}}")
        blocks += _entry(f"{module_name}.{name}", getattr(module, name))
    return "\n\n".join(filter(None, blocks)) + "\n"


def names_in(module: ModuleType) -> list[str]:
    """Return `__all__`, or else the public functions that the module defines."""
    if hasattr(module, "__all__"):
        return list(module.__all__)
    functions = inspect.getmembers(module, inspect.isfunction)
    return [name for name, each in functions if each.__module__ == module.__name__ and name[0] != "_"]


def prose(docstring: str) -> str:
    """Return a docstring as Markdown. Indented blocks stay as they are, to be set as equations."""
    paragraphs = []
    for paragraph in docstring.split("\n\n"):
        text, prompt, example = re.split(r"(^ *>>> |\Z)", paragraph, maxsplit=1, flags=re.MULTILINE)
        if text.startswith("    "):
            paragraphs.append(text)
        elif text:
            paragraphs.append(_escaped(_listed(text)))
        if prompt:
            paragraphs.append(f"```pycon\n{textwrap.dedent(prompt + example)}\n```")
    return "\n\n".join(paragraphs)


def _listed(text: str) -> str:
    """Turn lines such as `weight: what it means` into a list, if the paragraph starts with one."""
    if not _ARGUMENTS.match(text):
        return text
    return _ARGUMENTS.sub(lambda found: "- `" + found[1].replace(", ", "`, `") + "`: ", text)


def _escaped(text: str) -> str:
    """Outside backticks, a docstring's stars and brackets are mathematics."""
    pieces = re.split(r"(`[^`]*`)", text)
    pieces[::2] = [re.sub(r"([*\[\]{}])", r"\\\1", piece).replace("<", "&lt;") for piece in pieces[::2]]
    return "".join(pieces)


def _entry(path: str, thing: Any) -> Iterator[str]:
    name = path.rpartition(".")[2]
    thing = getattr(thing, "py_func", thing)  # what numba has compiled
    if isinstance(thing, UnionType):
        yield "Any of " + ", ".join(map(_link, get_args(thing))) + "."
    elif inspect.isclass(thing):
        yield from _class(path, thing)
    elif callable(thing):
        yield _signature(name, thing, _annotations(thing))
        yield prose(inspect.getdoc(thing) or "")
    else:
        yield "```python\n" + textwrap.fill(f"{name} = {thing!r}", _WIDTH, subsequent_indent="    ") + "\n```"


def _class(path: str, cls: type) -> Iterator[str]:
    ours = [base for base in cls.__mro__ if base.__module__.partition(".")[0] in _PACKAGES]
    fields = {name: field for base in reversed(ours) for name, field in _fields(base).items()}
    if not (issubclass(cls, BaseException) or getattr(cls, "_is_protocol", False) or inspect.isabstract(cls)):
        annotations = {name: field.annotation for name, field in fields.items()}
        yield _signature(cls.__name__, cls, annotations | _annotations(cls.__init__) | {"return": ""})
    yield prose(inspect.getdoc(cls) or "")
    public = [base for base in ours[1:] if base in _homes()]
    if public:
        yield f"It is a {_link(public[0])}, and has that class's methods too."
    # What comes from a base with no entry of its own is listed here.
    own = [base for base in ours if not any(issubclass(listed, base) for listed in public)]
    described = {
        name: each.description for base in own for name, each in _fields(base).items() if each.description
    }
    yield "\n".join(
        f"- `{name}`: {_escaped(' '.join(text.split()))}"
        for name, text in described.items()
        if name[0] != "_"
    )
    members = {name: member for base in reversed(own) for name, member in vars(base).items()}
    for name, member in sorted(members.items()):
        is_forward = getattr(getattr(member, "fget", member), "__module__", "").endswith(".released")
        if (name[0] != "_" or name == "__call__") and not is_forward:
            yield from _member(path, cls, name, member)


def _member(path: str, cls: type, name: str, member: Any) -> Iterator[str]:
    anchor = f"{path}.{name.strip('_')}"  # Markdown would set __call__ in bold
    heading = f"#### `{cls.__name__}.{name}` {{#{anchor}}}"
    if isinstance(member, property | functools.cached_property):
        yield heading
        yield "*Attribute.* " + prose(inspect.getdoc(member) or "")
    elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
        method = getattr(cls, name)
        yield heading
        yield _signature(name, method, _annotations(method))
        yield prose(inspect.getdoc(method) or "")


def _signature(name: str, thing: Any, annotations: dict[str, str]) -> str:
    parts = []
    for each in inspect.signature(thing).parameters.values():
        if each.name == "self" or each.name[0] == "_":
            continue
        if each.kind is each.KEYWORD_ONLY and not any(part[0] == "*" for part in parts):
            parts.append("*")
        part = str(each.replace(annotation=each.empty, default=each.empty))
        if each.name in annotations:
            part += f": {annotations[each.name]}"
        if each.default is not each.empty:
            shown = repr(each.default)
            part += f" = {'...' if shown.startswith('<') else shown}"
        parts.append(part)
    result = f" -> {annotations['return']}" if annotations.get("return") else ""
    line = f"{name}({', '.join(parts)}){result}"
    if len(line) > _WIDTH:
        line = f"{name}(\n" + "".join(f"    {part},\n" for part in parts) + f"){result}"
    return f"```python\n{line}\n```"


def _annotations(function: Any) -> dict[str, str]:
    """Return annotations as the source spells them. Once evaluated, `Floats` fills a line."""
    tree = _tree(function)
    if not isinstance(tree, ast.FunctionDef):
        return {}
    nodes = {node.arg: node.annotation for node in ast.walk(tree.args) if isinstance(node, ast.arg)}
    return {name: _spelt(node) for name, node in (nodes | {"return": tree.returns}).items() if node}


@functools.cache
def _fields(cls: type) -> dict[str, Field]:
    """Return a class's annotated names, each with the string that follows it."""
    fields = {}
    for node, after in itertools.pairwise([*getattr(_tree(cls), "body", []), None]):
        if isinstance(node, ast.AnnAssign):
            described = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
            description = str(after.value.value) if described else ""
            fields[ast.unparse(node.target)] = Field(_spelt(node.annotation), description)
    return fields


def _spelt(annotation: ast.expr) -> str:
    quoted = isinstance(annotation, ast.Constant) and isinstance(annotation.value, str)
    return annotation.value if quoted else ast.unparse(annotation)


def _tree(thing: Any) -> ast.AST | None:
    try:
        source = inspect.getsource(thing)
    except (OSError, TypeError):  # made at run time, as a dataclass's __init__ is
        return None
    return ast.parse(textwrap.dedent(source)).body[0]


@functools.cache
def _homes() -> dict[type, str]:
    """Return the first module that lists each public class."""
    homes = {}
    for module in map(importlib.import_module, reversed(MODULES)):
        things = (getattr(module, name) for name in names_in(module))
        homes |= dict.fromkeys(filter(inspect.isclass, things), module.__name__)
    return homes


def _link(cls: type) -> str:
    name = cls.__name__
    return f"[`{name}`]({_homes()[cls]}.md#{_homes()[cls]}.{name})" if cls in _homes() else f"`{name}`"
