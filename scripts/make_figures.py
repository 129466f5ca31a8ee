"""Draw the manual's pictures from the code that it shows: ``python -m scripts.make_figures``."""

import contextlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
from PIL import Image

import ql_levy_fp as lfp

DOCS = Path(__file__).resolve().parents[1] / "docs"


def run_page(page):
    """Run a page's Python blocks in the folder of the pictures, and return the names that they define."""
    names = {}
    with contextlib.chdir(DOCS):
        for block in re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE):
            exec(block, names)
    return names


def draw_bermudan(names):
    """The README's picture, from the ``names`` that its code defines."""
    fit, gaussian, price = names["fit"], names["hull_white"].model, names["price"]
    caps = [helper for helper in names["market"].cap_helpers if helper.label.startswith("EURIBOR6M 5Y")]
    caps = [helper for helper in caps if helper in fit.helpers]
    strikes = [100 * helper.strike for helper in caps]
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 2.8), layout="constrained")

    left.plot(strikes, [1e4 * helper.vol for helper in caps], "ko", fillstyle="none", label="quotes")
    for label, model in (("this model", fit.model), ("Hull-White", gaussian)):
        left.plot(strikes, [1e4 * helper.implied_vol(model) for helper in caps], label=label)
    left.set(title="The smile of the 5Y cap (synthetic)", xlabel="strike, %", ylabel="normal vol, bp")
    left.legend(frameon=False)

    prices = [price["npv"], lfp.LevyEngine(gaussian).npv(names["bermudan"])]
    right.barh(["this model,\nwith its range", "Hull-White"], prices, 0.6, color=["C0", "C1"])
    right.plot([price["low"], price["high"]], [0, 0], "k|-", markersize=14)
    right.set(title="The Bermudan, struck at 1%", xlabel="price, EUR", ylim=(1.6, -0.6))
    figure.savefig(DOCS / "bermudan.png")


def main():
    plt.switch_backend("Agg")
    plt.rcParams.update({"font.size": 9, "savefig.dpi": 120, "axes.spines.top": False, "axes.spines.right": False})
    draw_bermudan(run_page(DOCS.parent / "README.md"))
    run_page(DOCS / "tutorial.md")
    for picture in DOCS.glob("*.png"):  # a palette makes the files several times smaller
        Image.open(picture).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(picture, optimize=True)


if __name__ == "__main__":
    main()
