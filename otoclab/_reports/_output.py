"""What --out writes: the JSON, a CSV and the plot."""

import io
import os
from dataclasses import replace
from pathlib import Path

from otoccore.runtime import Result
from otoclab._jobs import Figure, Sweep
from otoclab._reports._canvas import FORMATS, Look
from otoclab._reports._plot import render
from otoclab._reports._storage import save
from otoclab._reports._tables import mean_rows, to_csv
from otoclab._studies import prepare_folder, write_atomically

_DOTS_PER_INCH = 200


def prepare_output(folder: str | os.PathLike[str], stem: str) -> Path:
    return prepare_folder(folder, *(f"{stem}.{kind}" for kind in ("json", "csv", *FORMATS)))


def _remove_an_old_mean(folder: Path) -> None:
    """An earlier sweep's mean is not that of this one. A mean.csv of the user's own stays."""
    if not (table := folder / "mean.csv").is_file():
        return
    with table.open(encoding="utf-8-sig", errors="replace") as lines:
        columns = set(lines.readline().strip().split(","))
    if columns >= {"status", "message", "key", "count"}:
        for kind in ("csv", *FORMATS):
            (folder / f"mean.{kind}").unlink(missing_ok=True)


def write_output(result: Result, folder: str | os.PathLike[str], stem: str, look: Look) -> None:
    """The numbers are written first, so that a fault in drawing cannot lose them."""
    base = Path(folder)
    save(result, base / f"{stem}.json")
    write_atomically(base / f"{stem}.csv", to_csv(result.table_rows()))
    pictures = {stem: result}
    if isinstance(result, Sweep) and result.mean:
        write_atomically(base / "mean.csv", to_csv(mean_rows(result)))
        pictures = {stem: replace(result, mean=None), "mean": result}
    elif isinstance(result, Sweep):
        _remove_an_old_mean(base)
    import matplotlib

    kinds = {look.format, "png", "pdf"} if isinstance(result, Figure) else {look.format}
    # The labels are not LaTeX. Journals ask for TrueType fonts, and an SVG's text can be edited.
    with matplotlib.rc_context({"text.usetex": False, "pdf.fonttype": 42, "svg.fonttype": "none"}):
        for name, drawn in pictures.items():
            picture = render(drawn, look)
            for kind in kinds:
                image = io.BytesIO()
                picture.savefig(image, format=kind, dpi=_DOTS_PER_INCH)
                write_atomically(base / f"{name}.{kind}", image.getvalue())
