"""Draw the manual's pictures from the code that it shows: ``python -m scripts.make_figures``."""

import contextlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

DOCS = Path(__file__).resolve().parents[1] / "docs"


def run_page(page):
    """Run a page's Python blocks in the folder of the pictures, and return the names that they define."""
    names = {}
    with contextlib.chdir(DOCS):
        for block in re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE):
            exec(block, names)
    return names


def main():
    plt.switch_backend("Agg")
    plt.rcParams.update({"font.size": 9, "savefig.dpi": 120})
    run_page(DOCS / "tutorial.md")
    for picture in DOCS.glob("*.png"):  # a palette makes the files several times smaller
        Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(picture, optimize=True)


if __name__ == "__main__":
    main()
