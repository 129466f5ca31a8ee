"""Section 4 of Eberlein, Gerhart and Grbac, from quotes to calibrated parameters, for both variants.

The paper's Bloomberg quotes are not public. This runs on the synthetic sample for the same day, 15 September 2016, so
the numbers are not those of its Table 1. It needs matplotlib, and writes paper_section_4.png.
"""

import warnings

from matplotlib.figure import Figure

import ql_levy_fp as lfp

# 4.1: bootstrap the basic curve from OIS, and the tenor curves from deposits, FRAs and swaps, with cubic splines.
market = lfp.load_sample()
curves = market.curve_table()
print(f"{len(curves)} curve quotes reprice to {max(map(abs, curves['error'])):.0e}")
print(
    f"Negative rates lift the basic discount curve to {max(r['discount'] for r in curves if r['curve'] == 'EONIA'):.4f}"
)

# The paper takes caps on six-month Euribor, and derives caplet prices from them in the Bachelier model.
caps = [helper for helper in market.cap_helpers if helper.index.name() == market.indexes["EURIBOR6M"].name()]
caplets = [row for row in market.strip() if row["index"] == "EURIBOR6M"]
print(f"{len(caps)} caps give {len(caplets)} caplet prices, at strikes from {min(r['strike'] for r in caplets):.2%}\n")

# 4.2: an NIG driver and three volatility parameters, by the squared relative errors of those caplet prices.
warnings.simplefilter("ignore", lfp.CalibrationWarning)  # each fit keeps its warnings, which are printed below
fits = {variant: lfp.calibrate(caps, "parametric", variant, objective="caplet-price", starts=1) for variant in "ab"}

print("Calibrated parameters. Scaling the driver against the loadings changes no price, so the fit fixes that scale.")
rows = [(name, *(fit.parameters[name] for fit in fits.values())) for name in fits["a"].parameters]
rows.append(("RMSE of cap vols, bp", *(round(fit.rmse_bp, 2) for fit in fits.values())))
print(lfp.Table(("", "variant (a)", "variant (b)"), rows))
for variant, fit in fits.items():
    for warning in fit.warnings:
        print(f"Variant ({variant}): {warning}")

figure = Figure((11, 4.8))
for place, (variant, fit) in enumerate(fits.items(), 1):
    ax = figure.add_subplot(1, 2, place, projection="3d")
    lfp.plot.surface(fit, ax)
    ax.set_title(f"Variant ({variant})", loc="left")
figure.savefig("paper_section_4.png", dpi=130)
print("\nThe market's vol surface, with each variant's points on it, is in paper_section_4.png")
