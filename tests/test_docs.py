"""The examples in the README and the docs, a page at a time.

A comment on the line before a block changes how it is treated: `file: NAME` writes it to that
file, `status: N` is the exit status to expect, `slow` leaves it to the slow tests, and
`not run: REASON` leaves it out.
"""

import doctest
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import circuit
import continuum
import otoclab

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(sh|python|pycon|toml)\n(.*?)```", re.S)


def examples():
    for page in PAGES:
        blocks = BLOCK.findall(page.read_text("utf-8"))
        if quick := [block for block in blocks if not block[0].startswith(("slow", "not run"))]:
            yield pytest.param(quick, id=page.name)
        for number, block in enumerate(block for block in blocks if block[0] == "slow"):
            yield pytest.param([block], id=f"{page.name}-{number}", marks=pytest.mark.slow)


@pytest.mark.parametrize("blocks", list(examples()))
def test_examples(blocks, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    names = {}
    for note, language, text in blocks:
        if language == "toml":
            Path(note.removeprefix("file: ")).write_text(text, "utf-8")
        elif language == "sh":
            done = subprocess.run(["sh", "-ec", text], capture_output=True, text=True)
            status = int(note.removeprefix("status: ")) if note.startswith("status") else 0
            complaints = re.sub(r"note: .* may take about .*\n", "", done.stderr)
            assert (done.returncode, complaints) == (status, ""), text
        elif language == "python":
            exec(text, names)
        else:
            session = doctest.DocTestParser().get_doctest(text, names, "example", None, 0)
            assert doctest.DocTestRunner().run(session, clear_globs=False).failed == 0
            names = session.globs
    plt.close("all")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]


@pytest.mark.parametrize("package", [circuit, continuum, otoclab])
def test_exactly_the_documented_names_are_exported(package):
    page = (ROOT / "docs" / "python.md").read_text("utf-8")
    assert {
        name
        for name in vars(package)
        if name[0] != "_" and not inspect.ismodule(getattr(package, name))
    } == set(package.__all__)
    for name in package.__all__:
        assert re.search(rf"`{name}[`(]", page), name
    section = page.split(f"\n## {package.__name__}\n")[1].split("\n## ")[0]
    for name, written in re.findall(r"(?m)^\| `(\w+)\((.*?)\)`", section):
        actual = inspect.signature(getattr(package, name)).parameters.values()
        expected = [
            p.name if p.default is p.empty else f"{p.name}={p.default!r}"
            for p in actual
            if p.name != "progress"
        ]
        documented = written.replace("*, ", "").replace("**", "").replace('"', "'")
        assert re.sub(r"e-(\d)\b", r"e-0\1", documented).split(", ") == expected


PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (circuit, continuum, otoclab)
    for name in package.__all__
    if callable(getattr(package, name))
}


@pytest.mark.parametrize("name", PUBLIC)
def test_each_docstring_names_the_arguments_and_has_an_example_that_runs(name):
    thing, text = PUBLIC[name], inspect.getdoc(PUBLIC[name])
    if inspect.isfunction(thing):
        described = text.split("Args:")[1].split(">>>")[0]
        assert all(re.search(rf"\b{x}\b", described) for x in inspect.signature(thing).parameters)
        assert "Returns:" in text or name == "otoclab.save"
        assert len(str(inspect.signature(thing))) < 400
    names = {"circuit": circuit, "continuum": continuum, "otoclab": otoclab}
    outcome = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    )
    plt.close("all")
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
