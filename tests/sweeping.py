"""Reading and waiting for what a sweep writes."""

import csv
import time
from pathlib import Path


def table(folder):
    with open(f"{folder}/sweep.csv", encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def saved(folder):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("points/*.json")}


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return found
