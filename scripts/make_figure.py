"""Draw the README's figure, docs/sample-fit.png, from a default fit of the synthetic sample."""

import io
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure
from PIL import Image

import ql_levy_fp as lfp

TARGET = Path(__file__).resolve().parents[1] / "docs" / "sample-fit.png"


def main():
    fit = lfp.calibrate(lfp.load_sample().cap_helpers)
    drawn = io.BytesIO()
    with rc_context({"font.size": 9}):
        figure = Figure((12, 3.7), dpi=130, layout="constrained")
        lfp.plot.surface(fit, figure.add_subplot(131, projection="3d"))
        lfp.plot.smiles(fit, figure.add_subplot(132), maturities=["3Y", "5Y", "10Y", "20Y"])
        lfp.plot.density(fit, figure.add_subplot(133))
        figure.suptitle(f"Synthetic EUR sample: {len(fit.helpers)} caps fitted to an RMSE of {fit.rmse_bp:.2f} bp")
        figure.savefig(drawn, format="png", bbox_inches="tight", pad_inches=0.25)
    # A palette makes the file several times smaller. Pillow comes with Matplotlib.
    Image.open(drawn).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(TARGET, optimize=True)
    print(f"wrote {TARGET.name}, {TARGET.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
