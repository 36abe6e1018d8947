"""Reading and running the examples on a page of the manual.

A comment on the line before a block says how to treat it:

    file: NAME         write it to that file
    status: N          the exit status to expect
    slow               leave it to the slow tests
    not run: REASON    leave it out
    output             it is what the block before it prints
    output from WORD   the same, from the line that starts with that word

Before a picture, `from: PATH` names the file that the page's examples write for it.
"""

import doctest
import re
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [
    page for folder in (".", "benchmarks", "docs") for page in sorted((ROOT / folder).glob("*.md"))
]
BLOCK = re.compile(r"(?:<!-- ([^\n]*) -->\n)?```(\w+)\n(.*?)```", re.S)
PICTURE = re.compile(r"(?:<!-- from: (\S+) -->\n)?!\[[^]]*\]\((\S+)\)")


def in_a_shell(text):
    """Runs some commands. Returns the exit status, and what they print on stdout and stderr."""
    done = subprocess.run(["sh", "-ec", text], capture_output=True, text=True)
    return done.returncode, done.stdout, done.stderr


def run(blocks, shell=in_a_shell):
    """Runs them in the current folder. Returns what belongs in each block of output."""
    names, printed, outputs = {}, "", []
    for note, language, text in blocks:
        if note.startswith("output"):
            start = re.search(f"(?m)^{note.removeprefix('output').removeprefix(' from ')}", printed)
            outputs.append(printed[start.start() :])
        elif language == "toml":
            Path(note.removeprefix("file: ")).write_text(text, "utf-8")
        elif language == "sh":
            status, printed, complaints = shell(text)
            expected = int(note.removeprefix("status: ")) if note.startswith("status") else 0
            complaints = re.sub(r"note: .* may take about .*\n", "", complaints)
            assert (status, complaints) == (expected, ""), text + complaints
        elif language == "python":
            exec(text, names)
        elif language == "pycon":
            session = doctest.DocTestParser().get_doctest(text, names, "example", None, 0)
            assert doctest.DocTestRunner().run(session, clear_globs=False).failed == 0
            names = session.globs
    return outputs
