"""Redraws the manual's pictures and printed outputs. With no pages named, it does them all."""

import contextlib
import os
import sys
import tempfile
from pathlib import Path

import examples
import matplotlib
from PIL import Image

_WIDEST = 1300  # pixels


def redraw(page):
    text = page.read_text("utf-8")
    pictures = [pair for pair in examples.PICTURE.findall(text) if pair[0]]
    if not pictures:
        return
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        outputs = examples.run(
            [x for x in examples.BLOCK.findall(text) if not x[0].startswith("not run")]
        )
        for source, target in pictures:
            picture = Image.open(source).convert("RGB")
            picture.thumbnail((_WIDEST, _WIDEST))
            picture.save(page.parent / target, optimize=True)

    def filled(block):
        if not (block[1] or "").startswith("output"):
            return block[0]
        return f"<!-- {block[1]} -->\n```text\n{outputs.pop(0)}```"

    page.write_text(examples.BLOCK.sub(filled, text), "utf-8")


if __name__ == "__main__":
    matplotlib.use("Agg")
    matplotlib.rcParams["savefig.dpi"] = 200
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for page in [Path(name).resolve() for name in sys.argv[1:]] or examples.PAGES:
        redraw(page)
