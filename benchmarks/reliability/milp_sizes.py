"""At which sizes HiGHS proves what is false, against brute force: the evidence for `Milp.is_safe`."""

import argparse
import math
from collections import Counter, defaultdict

import numpy as np

from sopt.backends.solvers import branch_and_bound, highs

SHAPES = [(3, 100), (4, 20), (5, 12), (8, 3), (14, 1), (16, 1)]  # variables, and the upper end of each


def generated(rng: np.random.Generator) -> tuple[highs.Milp, float]:
    """Return a random program that has a solution, and its least cost."""
    (count, top), rows = SHAPES[rng.integers(len(SHAPES))], rng.integers(1, 4)
    matrix = rng.integers(1, 10 ** rng.uniform(1, 10), (rows, count)) * rng.choice([1, 1, 1, -1], (rows, count))
    cost, is_equality = rng.integers(1, 10 ** rng.choice([2, 4, 7, 10]), count), rng.random(rows) < 0.3
    low = matrix @ rng.integers(top + 1, size=count) - ~is_equality * rng.integers(np.abs(matrix).max(), size=rows)
    high, points = np.where(is_equality, low, np.inf), np.indices([top + 1] * count).reshape(count, -1)
    sums = (matrix @ points).T
    least = (cost @ points)[np.all((low <= sums) & (sums <= high), axis=1)].min()
    box = np.zeros(count), np.full(count, float(top)), np.ones(count, bool)
    return highs.Milp(cost * 1.0, *box, *np.nonzero(matrix), matrix.ravel() * 1.0, low * 1.0, high), float(least)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--programs", type=int, default=2000)
    counts: dict[int, Counter[str]] = defaultdict(Counter)
    for seed in range(parser.parse_args().programs):
        milp, least = generated(np.random.default_rng(seed))
        found = highs.solve(milp, 1)
        certain, is_false = branch_and_bound.solve(milp, found.unknowns, 0.2), int(found.bound > least + 0.25)
        counts[int(math.log10(milp.row_sizes.max()))].update(
            programs=1, false=is_false, believed=is_false * milp.is_safe, rigorous=int(certain.bound > least)
        )
    print("| Rows from | Programs | False by HiGHS | Of those, believed | False by the rigorous search |")
    print("|---" * 5 + "|")
    for power, row in sorted(counts.items()):
        print(f"| 1e{power} | {row['programs']} | {row['false']} | {row['believed']} | {row['rigorous']} |")


if __name__ == "__main__":
    main()
