"""What the benchmarks share: the public markets beside the checkout, and a clock."""

import math
import sys
import time
import warnings
from pathlib import Path

import ql_levy_fp as lfp

MARKETS = Path(__file__).resolve().parents[2] / "shared" / "markets"
MAIN_MARKETS = ("eur-2019-12-30", "eur-2015-04-30", "eur-2025-02-10")


def shared_market(name):
    """A public market, which sets the evaluation date; or ``None``, with a message, if its folder is absent."""
    if not (MARKETS / name).is_dir():
        print(f"skipped {name}: ../shared/markets does not have it", file=sys.stderr)
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lfp.MarketWarning)
        return lfp.load_market(MARKETS / name)


def caps_between(market, lowest=-math.inf, highest=math.inf):
    """The market's cap helpers with strikes in a range, ends included."""
    return [helper for helper in market.cap_helpers if lowest - 1e-12 <= helper.strike <= highest + 1e-12]


def timed(function, *arguments, **options):
    """The function's result, and the CPU seconds that it took."""
    began = time.process_time()
    result = function(*arguments, **options)
    return result, time.process_time() - began


def least_time(runs, function, *arguments, **options):
    """The least CPU seconds of several runs."""
    return min(timed(function, *arguments, **options)[1] for _ in range(runs))
