"""Build the API reference from the docstrings, with pdoc: ``python -m scripts.make_reference [DIRECTORY]``."""

import sys
from pathlib import Path

import pdoc

import ql_levy_fp as lfp
from ql_levy_fp.calibration.helpers import Helper
from ql_levy_fp.dynamics.base import Dynamics
from ql_levy_fp.engines.book import BookResults
from ql_levy_fp.products.bonds.results import CallableBondResults
from ql_levy_fp.products.caps.results import CapFloorResults
from ql_levy_fp.products.cms.results import CmsResults
from ql_levy_fp.products.results import Results
from ql_levy_fp.products.swaptions.product import SwaptionResults
from ql_levy_fp.record import FitRecord
from ql_levy_fp.simulation import Paths

FIRST = ["load_market", "Market", "calibrate", "CalibrationResult", "LevyEngine", "Book", "price_range", "Risk"]
# Users receive these and call their methods, but have no need to import them.
RETURNED = [
    Helper,
    Dynamics,
    FitRecord,
    Results,
    CapFloorResults,
    SwaptionResults,
    CallableBondResults,
    CmsResults,
    BookResults,
    Paths,
]
NOTE = "\nThe classes from ``Helper`` on are base classes and results. The package does not export their names.\n"


def main(directory="build/docs"):
    for kind in RETURNED:
        setattr(lfp, kind.__name__, kind)
    lfp.__all__ = list(dict.fromkeys([*FIRST, *lfp.__all__, *(kind.__name__ for kind in RETURNED)]))
    lfp.__doc__ += NOTE
    pdoc.render.configure(docformat="numpy", show_source=False)
    pdoc.pdoc("ql_levy_fp", output_directory=Path(directory))
    print(f"wrote {Path(directory) / 'index.html'}")


if __name__ == "__main__":
    main(*sys.argv[1:])
