"""Every benchmark, target beside result: ``python -m perf [roots maps ...]``. Allow 12 minutes."""

import argparse
import importlib
import os
import platform
from importlib.metadata import version

from .harness import print_table

GROUPS = (
    "roots",
    "maps",
    "blocks",
    "response",
    "design",
    "robust",
    "studies",
    "nonlinear",
    "oscillators",
    "loops",
    "periodic",
    "sparse",
    "everyday",
    "sizes",
    "release",
    "growth",
    "profile",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m perf", description=__doc__)
    parser.add_argument("groups", nargs="*", metavar="group", help=", ".join(GROUPS))
    groups = parser.parse_args().groups or GROUPS
    if set(groups) - set(GROUPS):
        parser.error(f"a group is one of {', '.join(GROUPS)}")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "scipy"))
    machine = f"{os.cpu_count()} cores, {platform.machine()}"
    print(f"{machine}, Python {platform.python_version()}, {packages}")
    for group in groups:
        print(f"\n## {group}\n", flush=True)
        module = importlib.import_module(f"perf.{group}")
        if group in ("profile", "sizes"):
            module.main()
        else:
            print_table(module.rows())


if __name__ == "__main__":
    main()
