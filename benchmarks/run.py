"""Prints the tables of docs/performance.md."""

import argparse

import gates
import limits
import long_chains
import memory
import memory_speed
import overlaps
import reach
import release
import sampling_speed
import speed
import string_speed

MODULES = {  # each has its HEADER and its rows()
    "gates": gates,
    "chains": long_chains,
    "limits": limits,
    "reach": reach,
    "overlaps": overlaps,
    "words": memory_speed,
    "samples": sampling_speed,
    "strings": string_speed,
}
TABLES = {
    "memory": memory.rows,
    "orders": memory.orders,
    "large": memory.large,
    "open": memory.open_systems,
    "charge": memory.charge,
    "baths": memory.baths,
    "engines": memory.engines,
}
JOBS = {
    "release": release.UNCHANGED,
    "faster": release.FASTER,
    "small": release.SMALL,
    "curves": release.CURVES,
    "stores": release.STORES,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only",
        nargs="+",
        choices=["speed", *MODULES, *speed.PARTS, *TABLES, *JOBS],
        help="default: speed and memory",
    )
    parser.add_argument("--repeats", type=int, default=3, help="runs of each timing; default: 3")
    parser.add_argument(
        "--beside-release", action="store_true", help="time the jobs in the last release too"
    )
    options = parser.parse_args()
    for name in options.only or ["speed", "memory"]:
        if name == "release" or (name in JOBS and options.beside_release):
            header, rows = release.HEADER, release.rows(JOBS[name], options.repeats)
        elif name in JOBS:
            header, rows = ["work", "time"], release.alone(JOBS[name], options.repeats)
        elif name in MODULES:
            header, rows = MODULES[name].HEADER, MODULES[name].rows()
        elif name in TABLES:
            header, rows = memory.HEADER, TABLES[name]()
        else:
            parts = speed.PARTS if name == "speed" else [name]
            header, rows = speed.HEADER, speed.rows(options.repeats, parts)
        print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
        for row in rows:
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
