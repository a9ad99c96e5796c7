"""Redraw every picture in docs/images, by running the examples of the pages that show them."""

import contextlib
import re
import runpy
import shutil
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

ROOT = Path(__file__).resolve().parents[1]
IMAGES = ROOT / "docs" / "images"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# Their grids are too fine for an example.
SCRIPTS = {
    f"{name}.png": ROOT / "scripts" / f"{name}.py" for name in ("smith_map", "milling_lobes")
}


def examples(page: Path) -> list[str]:
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def pictures(page: Path) -> set[str]:
    return set(re.findall(r"\]\((?:docs/)?images/(.*?)\)", page.read_text("utf-8")))


def run_examples(page: Path) -> dict[str, object]:
    """Run a page as one script, which saves its pictures in the current folder."""
    names: dict[str, object] = {"__name__": "__main__"}
    for example in examples(page):
        exec(compile(example, str(page), "exec"), names)
    return names


def main() -> None:
    plt.switch_backend("Agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for script in SCRIPTS.values():
            runpy.run_path(str(script), run_name="__main__")
        for page in PAGES:
            if pictures(page) - SCRIPTS.keys():
                run_examples(page)
                plt.close("all")
        for name in sorted(set().union(*map(pictures, PAGES))):
            shutil.copyfile(name, IMAGES / name)
            print(f"Drew docs/images/{name}")


if __name__ == "__main__":
    main()
