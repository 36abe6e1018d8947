"""Writing a built-in study to a file."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from otoccore.runtime import choice
from otoclab._studies._files import prepare_folder
from otoclab._studies._spec import BUILT_IN, built_in_text, read_spec
from otoclab._studies._study import build


def _toml(key: str, value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(_toml(key, item) for item in value)}]"
    if isinstance(value, dict):
        if "sha256" in value:
            raise ValueError(
                f"init cannot write the matrix for {key}; edit the file after writing it"
            )
        return f"{{ {', '.join(f'{name} = {_toml(key, item)}' for name, item in value.items())} }}"
    return json.dumps(value, ensure_ascii=False)


def _line(key: str, value: Any) -> str:
    if isinstance(value, str) and value.isascii() and value.isdigit():
        value = int(value)
    digits = key.endswith("state") and isinstance(value, str) and value.startswith("|")
    return f"{key} = {_toml(key, value[1:-1] if digits else value)}"


def write_study(
    name: str, overrides: Mapping[str, Any], place: Path
) -> tuple[Path, dict[str, Any]]:
    """Writes NAME.toml in the folder `place`, or `place` itself if it ends in .toml."""
    text = built_in_text(choice("built-in study", name, BUILT_IN))
    spec = read_spec(name).override(overrides)
    build(spec)
    record = spec.record()
    if overrides:
        lines = [
            _line(key, value) for key, value in record.items() if key not in ("parameters", "cycle")
        ]
        for piece in record.get("cycle", ()):
            lines += ["", "[[cycle]]", *(_line(*item) for item in piece.items())]
        lines += ["", "[parameters]", *(_line(*item) for item in record["parameters"].items())]
        text = "\n".join([f"# The built-in study {name}, with changes.", *lines, ""])
    path = place if place.suffix == ".toml" else place / f"{name}.toml"
    prepare_folder(path.parent)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise ValueError(f"{path} exists already; move it, or choose another --out") from None
    return path, record
