"""Prints the tables of docs/performance.md. Exits with 1 if a target is missed."""

import argparse
import sys

import memory
import speed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", choices=["speed", "memory", "reach"], help="default: speed and memory"
    )
    parser.add_argument("--repeats", type=int, default=3, help="runs of each timing; default: 3")
    options = parser.parse_args()
    tables = {
        "speed": (speed.HEADER, lambda: speed.rows(options.repeats)),
        "memory": (memory.HEADER, memory.rows),
        "reach": (memory.HEADER, memory.reach),
    }
    missed = False
    for name in [options.only] if options.only else ["speed", "memory"]:
        header, rows = tables[name]
        print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
        for row in rows():
            print(f"| {' | '.join(row)} |", flush=True)
            missed |= any("MISSED" in cell for cell in row)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
