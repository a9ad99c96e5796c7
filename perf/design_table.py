"""The manual's designs, published beside reached: ``python -m perf.design_table [seed]``.

Each design has the published start and the default options. The objective is recomputed by the
plain NumPy reference of the tests.
"""

import sys

from tests.cases import CASES
from tests.design.published import DESIGNS, goal, reference_objective, repeat


def main(seed: int = 0) -> None:
    print("| Example | Case | Objective | Published | Reached |\n|---|---|---|--:|--:|")
    for name, fields in DESIGNS.items():
        if goal(name) is not None:
            reached = reference_objective(name, repeat(name, seed=seed).closed_loop)
            kind = {None: "abscissa", 1: "abscissa", 0: "norm"}.get(fields["alpha"], "mixed")
            cells = CASES[name]["example"], name.replace("_", " "), kind
            print(f"| {' | '.join(cells)} | {goal(name):.5g} | {reached:.5g} |", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
