"""For MkDocs: the README as the first page, equations as MathML, and the reference."""

import html
import inspect
import re
import textwrap
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

import circuit
import continuum
import otoclab

# The methods that are meant for users. The others serve the engines.
_MEMBERS = ("at", "changed", "cones", "converge", "from_exponents", "gate", "limit_jumps", "means")


def _escaped(text):
    """Prose in which *, _ and the like are mathematics, outside code."""
    parts = re.split(r"(`[^`]*`)", " ".join(text.split()))
    return "".join(
        x if x.startswith("`") else re.sub(r"([*_[\]])", r"\\\1", html.escape(x, False))
        for x in parts
    )


def _paragraph(text):
    title, _, body = text.partition("\n")
    if text.startswith(">>>"):
        return f"```pycon\n{text}\n```"
    if text.startswith(" "):
        return f"```text\n{textwrap.dedent(text)}\n```"
    if title == "Returns:":
        return f"**Returns:** {_escaped(body)}"
    if title in ("Args:", "Attributes:"):
        items = (item.partition(": ") for item in re.split(r"\n(?=\S)", textwrap.dedent(body)))
        return f"**{title}**\n\n" + "\n".join(f"- `{name}`: {_escaped(x)}" for name, _, x in items)
    return _escaped(text)


def _signature(name, thing):
    """Without annotations. A result is never made by its user, so it gets none."""
    if hasattr(thing, "__dataclass_fields__") or (
        inspect.isclass(thing) and issubclass(thing, BaseException)
    ):
        return []
    given = inspect.signature(
        thing.__init__ if inspect.isclass(thing) else thing
    ).parameters.values()
    bare = inspect.Signature([x.replace(annotation=x.empty) for x in given if x.name != "self"])
    return [f"```python\n{textwrap.fill(f'{name}{bare}', 80, subsequent_indent='    ')}\n```"]


def _members(cls):
    described = {name: inspect.getdoc(getattr(cls, name)) for name in _MEMBERS if name in vars(cls)}
    return "\n".join(f"- `.{name}`: {_escaped(text)}" for name, text in described.items() if text)


def reference():
    for package in (circuit, continuum, otoclab):
        yield from (f"## {package.__name__}", _escaped(package.__doc__))
        for name in sorted(package.__all__, key=str.lower):
            thing = getattr(package, name)
            yield f"### {package.__name__}.{name}"
            if not callable(thing):
                yield f"The permutation `{thing}` of two replicas."
                continue
            yield from _signature(name, thing)
            yield from map(_paragraph, inspect.getdoc(thing).split("\n\n"))
            if inspect.isclass(thing):
                yield _members(thing)


def on_files(files, config):
    readme = (Path(config.config_file_path).parent / "README.md").read_text("utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))


def on_page_markdown(markdown, **_):
    def typeset(block):
        return f'<div class="equation">{convert(block[1].strip(), display="block")}</div>'

    markdown = re.sub(r"(?s)```math\n(.*?)```", typeset, markdown).replace(
        "](../README.md", "](index.md"
    )
    if "<!-- the docstrings -->" in markdown:
        return markdown.replace("<!-- the docstrings -->", "\n\n".join(reference()))
    return markdown
