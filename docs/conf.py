"""The manual as a site, by Sphinx. Neither the build nor the pages use the network."""

import dataclasses
import re

from docutils import nodes
from latex2mathml.converter import convert

project = "otoclab"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_copybutton"]
exclude_patterns = ["tools"]
suppress_warnings = ["misc.highlighting_failure"]  # a study may have Greek keys, unlike plain TOML

myst_fence_as_directive = ["math"]
myst_heading_anchors = 3

default_role = "code"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
autodoc_default_options = {"members": True}
napoleon_use_param = False
napoleon_custom_sections = [("Attributes", "params_style")]
copybutton_exclude = ".linenos, .gp, .go"  # the prompts and outputs of a session

html_theme = "furo"
html_title = "otoclab"
html_static_path = ["tools/static"]
html_css_files = ["style.css"]
html_math_renderer = "mathml"
html_show_copyright = False

# The members of classes that are meant for users. The others serve the engines.
MEMBERS = ("at", "changed", "cones", "converge", "from_exponents", "gate", "limit_jumps", "means")


def typeset(translator, equation):
    """As MathML, which a browser draws without a script."""
    mathml = convert(equation.astext(), display="block")
    translator.body.append(f'<div class="math">{mathml}</div>')
    raise nodes.SkipNode


def link_to_the_first_page(app, name, source):
    source[0] = source[0].replace("](../README.md", "](index.md")


def escape_mathematics(app, what, name, thing, options, lines):
    """Outside code and examples, a docstring's * and | are mathematics, and not markup."""
    in_an_example = False
    for n, line in enumerate(lines):
        in_an_example = line.startswith(">>>") or (in_an_example and bool(line))
        if not in_an_example:
            lines[n] = re.sub(r"(`[^`]*`)|[*|]|_\b", lambda x: x[1] or f"\\{x[0]}", line)


def hide_a_result_signature(app, what, name, thing, options, signature, annotation):
    """A result is never made by its user."""
    return ("", None) if dataclasses.is_dataclass(thing) else None


def skip_inner_members(app, what, name, thing, skip, options):
    return skip or (what == "class" and name not in MEMBERS)


def setup(app):
    app.add_html_math_renderer("mathml", (typeset, None), (typeset, None))
    app.connect("source-read", link_to_the_first_page)
    app.connect("autodoc-process-docstring", escape_mathematics, priority=400)  # before napoleon
    app.connect("autodoc-process-signature", hide_a_result_signature)
    app.connect("autodoc-skip-member", skip_inner_members)
