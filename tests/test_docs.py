"""The code in the README, the docs and the examples runs, and their links lead somewhere."""

import glob
import re
import runpy
import shlex
from pathlib import Path

import pytest

import ql_levy_fp as lfp
from ql_levy_fp.cli import main

from .support.cli_cases import small_market

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CODE_AND_OUTPUT = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)

pytestmark = pytest.mark.filterwarnings("ignore::ql_levy_fp.LevyWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def commands(page):
    return [line for block in blocks(page, "sh") for line in block.splitlines() if line.startswith("ql-levy-fp ")]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")


def words_and_numbers(text):
    number = r"-?\d[\d,]*\.?\d*"
    return re.sub(number, "#", text).split(), [float(found.replace(",", "")) for found in re.findall(number, text)]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_blocks_run_and_print_what_is_shown(page, unrendered, capsys):
    namespace = {"__name__": __name__}
    for block, shown in re.findall(CODE_AND_OUTPUT, page.read_text(encoding="utf-8")):
        exec(compile(block, str(page), "exec"), namespace)
        words, numbers = words_and_numbers(capsys.readouterr().out)
        if shown:
            assert (words, pytest.approx(numbers, rel=0.02, abs=0.011)) == words_and_numbers(shown)
    assert namespace["lfp"] is lfp


def run_commands(page):
    if not any(" init " in line for line in commands(page)):
        lfp.write_sample("market")
    for line in commands(page):
        if "history/*" in line:
            for day in (12, 13):
                small_market(Path(f"history/{day}"), day)
        words = [match for word in shlex.split(line, comments=True)[1:] for match in glob.glob(word) or [word]]
        assert main(words) == 0, line


@pytest.mark.filterwarnings("error::ql_levy_fp.LevyWarning")
def test_the_readmes_commands_price_the_whole_book_in_silence(capsys):
    run_commands(PAGES[0])
    out, err = capsys.readouterr()
    assert "warning" not in err and "error" not in err
    assert "NPV of 7 trades" in out


@pytest.mark.parametrize("page", [page for page in PAGES[1:] if commands(page)], ids=lambda page: page.name)
def test_commands_run(page):
    run_commands(page)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_examples_run(script, capsys, monkeypatch):
    monkeypatch.setattr("sys.argv", [str(script)])
    runpy.run_path(str(script), run_name="__main__")
    assert capsys.readouterr().out


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{path}#{anchor}"


def test_every_export_and_page_is_documented():
    text = "".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in lfp.__all__ if not re.search(rf"\b{name}\b", text)] == []
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in PAGES[0].read_text(encoding="utf-8")] == []
