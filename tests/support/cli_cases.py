"""Small markets that fit quickly, and the command line in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

from .market_folders import CAPS, SETTINGS, write_folder

QUICK = {"family": "parametric", "starts": 1}
QUICK_FLAGS = ["--family", "parametric", "--starts", "1"]


def small_market(folder, day=15, level=0.005, **tables):
    """Nine synthetic 6M caps with a smile."""
    folder.mkdir(parents=True, exist_ok=True)
    caps = "".join(
        f"EURIBOR6M,{years}Y,{strike},normal,0,{level + 0.0001 * years + 2 * (strike - 0.01) ** 2:.6f}\n"
        for years in (2, 3, 5)
        for strike in (0.0, 0.01, 0.025)
    )
    return write_folder(folder, settings=SETTINGS.replace("-15", f"-{day}"), **{"caps": CAPS + caps} | tables)


def launch(*arguments, **options):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).resolve().parents[2])}
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-m", "ql_levy_fp", *map(str, arguments)]
    return subprocess.Popen(command, env=environment, **streams | options)
