"""The examples in the README, the manual and the docstrings."""

import doctest
import inspect
import re
import shlex
from pathlib import Path

import pytest
from examples import BLOCK, PAGES, PICTURE, ROOT, run

import circuit
import continuum
import otoclab


def pages():
    """A slow block is a test of its own, with the page's files and the picture that follows it."""
    for page in PAGES:
        text = page.read_text("utf-8")
        blocks = BLOCK.findall(text)
        sources = [source for source, _ in PICTURE.findall(text) if source]
        files = [block for block in blocks if block[0].startswith("file")]
        for slow in (x for x in BLOCK.finditer(text) if x[1] == "slow"):
            source = PICTURE.search(text, slow.end())[1]
            sources.remove(source)
            yield pytest.param([*files, slow.groups()], [source], id=source, marks=pytest.mark.slow)
        if quick := [block for block in blocks if not block[0].startswith(("slow", "not run"))]:
            yield pytest.param(quick, sources, id=page.name)


def words(text):
    """What an output says, apart from its numbers, whose last digits depend on the machine."""
    return re.findall(r"\b[A-Za-z]{3,}", text)


@pytest.fixture
def shell(cli):
    """Runs the lines of a block in this process, which saves starting Python for each."""

    def run_lines(text):
        printed = complaints = ""
        for line in text.replace("\\\n", " ").splitlines():
            program, *arguments = shlex.split(line, comments=True)
            assert program == "otoclab"
            status, out, err = cli(*arguments)
            printed += out
            complaints += err
            if status:
                break
        return status, printed, complaints

    return run_lines


@pytest.mark.parametrize(("blocks", "pictures"), list(pages()))
def test_examples(blocks, pictures, shell):
    shown = [text for note, _, text in blocks if note.startswith("output")]
    for printed, expected in zip(run(blocks, shell), shown, strict=True):
        assert words(printed) == words(expected)
    assert [name for name in pictures if not Path(name).is_file()] == []


def test_every_picture_is_used_and_can_be_redrawn():
    drawn = {
        Path(x).name
        for page in PAGES
        for source, x in PICTURE.findall(page.read_text("utf-8"))
        if source
    }
    assert drawn == {path.name for path in (ROOT / "docs" / "images").iterdir()}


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
    assert {
        name
        for name in vars(package)
        if name[0] != "_" and not inspect.ismodule(getattr(package, name))
    } == set(package.__all__)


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
        assert all(len(str(x)) < 100 for x in inspect.signature(thing).parameters.values())
    names = {"circuit": circuit, "continuum": continuum, "otoclab": otoclab}
    outcome = doctest.DocTestRunner().run(
        doctest.DocTestParser().get_doctest(text, names, name, None, 0)
    )
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
