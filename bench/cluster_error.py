"""How often `clusters` miscounts populations whose truth is known, in every kind of domain."""

import argparse
import itertools
import sys
from pathlib import Path

import numpy as np

from hkfast.analysis.clusters.find import count_clusters

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import known_clusters

DOMAINS = list(itertools.product([1, 2, 3], ["periodic", "reflecting", "open"]))

# Agents, and populations of that size in each of the nine domains.
SIZES = {10: 300, 30: 300, 100: 300, 1000: 100, 10**4: 20, 10**5: 3, 10**6: 1}


def none_in(shape):
    return lambda rng, *where: (*known_clusters.structureless(rng, shape, *where), 0)


def clusters_of(widths, background):
    return lambda rng, *where: known_clusters.clustered(
        rng, *where, np.exp(rng.uniform(*np.log(widths))), background
    )


CASES = {
    "Uniform": none_in("uniform"),
    "A plateau": none_in("plateau"),
    "A bell curve, 2.5 R or wider": none_in("bell"),
    "Width 10⁻⁶ to 0.03 R": clusters_of((1e-6, 0.03), 0),
    "Width 0.03 to 0.15 R": clusters_of((0.03, 0.15), 0),
    "The same, in a background of 10%": clusters_of((0.03, 0.15), 0.1),
    "Width 0.15 to 0.3 R": clusters_of((0.15, 0.3), 0),
    "The same, in a background of 30%": clusters_of((0.15, 0.3), 0.3),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--largest", type=float, default=1e6, help="the most agents")
    parser.add_argument("--share", type=float, default=1, help="of the usual number of populations")
    arguments = parser.parse_args()
    sizes = {
        n: max(1, round(arguments.share * k)) for n, k in SIZES.items() if n <= arguments.largest
    }
    print("| Agents |", " | ".join(f"{n:,}" for n in sizes), "|")
    print("| Populations of each kind |", " | ".join(str(9 * k) for k in sizes.values()), "|")
    for title, draw in CASES.items():
        rates = []
        for n, repeats in sizes.items():
            rng = np.random.default_rng(n)
            drawn = (draw(rng, n, *domain) for domain in DOMAINS * repeats)
            errors = np.array([count_clusters(model, x) - truth for model, x, truth in drawn])
            rates.append(f"{100 * np.mean(errors < 0):.2g} / {100 * np.mean(errors > 0):.2g}")
        print(f"| {title} |", " | ".join(rates), "|", flush=True)


if __name__ == "__main__":
    main()
