"""Prints the tables of docs/performance.md."""

import argparse

import memory
import speed

TABLES = {
    "memory": memory.rows,
    "orders": memory.orders,
    "large": memory.large,
    "reach": memory.reach,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only",
        nargs="+",
        choices=["speed", *speed.PARTS, *TABLES],
        help="default: speed and memory",
    )
    parser.add_argument("--repeats", type=int, default=3, help="runs of each timing; default: 3")
    options = parser.parse_args()
    for name in options.only or ["speed", "memory"]:
        header = memory.HEADER if name in TABLES else speed.HEADER
        print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
        parts = speed.PARTS if name == "speed" else [name]
        for row in TABLES[name]() if name in TABLES else speed.rows(options.repeats, parts):
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
