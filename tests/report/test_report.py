"""The report's page: what it holds, what it may not do, and the market that it shows."""

import base64
import dataclasses
import subprocess
import sys
import warnings
from html.parser import HTMLParser
from xml.etree import ElementTree

import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.report import page

matplotlib = pytest.importorskip("matplotlib")

MARKUP = '<script>alert("x")</script> & $\\oops{$'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.source, self.tags, self.text = path.read_text(encoding="utf-8"), [], ""
        self.feed(self.source)
        self.images = {tag["alt"]: tag["src"] for name, tag in self.tags if name == "img"}

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data + "\n"


def fitted(helpers):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lfp.LevyWarning)
        return lfp.calibrate(helpers, "parametric", starts=1, max_evaluations=4)


def test_a_page_is_self_contained_and_keeps_users_text_as_text(tmp_path):
    market = lfp.load_sample()
    conventions = (2, ql.EURCurrency(), ql.TARGET(), ql.ModifiedFollowing, False, ql.Actual360())
    index = ql.IborIndex(
        f"_{MARKUP}", ql.Period("6M"), *conventions, market.indexes["EURIBOR6M"].forwardingTermStructure()
    )
    quotes = [(ql.Period(years, ql.Years), strike, 0.005) for years in (2, 3) for strike in (0.0, 0.005, 0.01)]
    quotes[1] = (*quotes[1][:2], 0.009)  # a butterfly
    fit = fitted([lfp.CapHelper(*quote, index, market.discount_curve, source=f"{MARKUP}\udcff") for quote in quotes])
    fit = dataclasses.replace(fit, suspects=fit.helpers[1:2], warnings=(*fit.warnings, MARKUP))
    with matplotlib.rc_context({"text.usetex": True, "font.size": 33}):
        before = dict(matplotlib.rcParams.copy())
        lfp.write_report(fit, tmp_path / "fit.html")
        assert dict(matplotlib.rcParams.copy()) == before
    found = Page(tmp_path / "fit.html")

    assert not {name for name, _ in found.tags} & {"script", "link", "iframe", "object", "a"}
    assert "http" not in found.source.replace("http-equiv", "")
    assert found.text.count(MARKUP) == 1 + "".join(fit.warnings).count(MARKUP)  # the suspect's source, and warnings
    for words in (
        "2016-09-15",
        f"{fit.rmse_bp:.2f} bp",
        "NO",
        "butterfly",
        "Horizon 3Y, basic tenor 6M",
        *(warning.replace("\udcff", "?") for warning in fit.warnings),
        *fit.fitted,
        *fit.assumed,
    ):
        assert words in found.text
    assert f" _{MARKUP.upper()}6M caps: errors" in found.images
    assert len([name for name, _ in found.tags if name == "img"]) == 11
    for source in found.images.values():
        assert (
            ElementTree.fromstring(base64.b64decode(source.removeprefix("data:image/svg+xml;base64,"))).tag[-3:]
            == "svg"
        )


def test_the_page_shows_the_fit_as_it_was_made(tmp_path, unrendered):
    market = lfp.load_sample()
    fit = fitted(market.cap_helpers[:1])
    lfp.write_report(fit, tmp_path / "current.html", market)
    market.quotes["EONIA ois 1Y"].setValue(0.02)
    fit.model.update(lfp.hull_white(0.05, 0.01))
    ql.Settings.instance().evaluationDate = market.date + 100
    lfp.write_report(fit, tmp_path / "moved.html", market)

    current, moved = (Page(tmp_path / f"{name}.html").text for name in ("current", "moved"))
    assert current.split("Curves\n")[0] == moved.split("Curves\n")[0]
    assert "Curve quotes" in current and "not those of the fit" not in current
    assert "Curve quotes" not in moved and "not those of the fit" in moved


def test_overnight_caps_and_swaptions_get_their_sections(tmp_path, unrendered):
    market = lfp.load_sample()
    curves = market.indexes["EONIA"], market.discount_curve
    swaptions = [
        lfp.SwaptionHelper(ql.Period("1Y"), ql.Period(tenor), offset, 0.004, *curves)
        for tenor, offset in (("1Y", 0.0), ("1Y", 0.002), ("2Y", 0.0))
    ]
    lfp.write_report(fitted([lfp.CapHelper(ql.Period("6M"), "ATM", 0.003, *curves), *swaptions]), tmp_path / "fit.html")
    titles = Page(tmp_path / "fit.html").images
    assert {"EONIA caps", "EONIA swaptions: errors", "EONIA: volatility through time"} <= titles.keys()
    assert not [title for title in titles if "pread" in title]


def test_a_failure_leaves_the_earlier_page(tmp_path, monkeypatch):
    fit, path = fitted(lfp.load_sample().cap_helpers[:1]), tmp_path / "fit.html"
    path.write_text("earlier")
    monkeypatch.setattr(page, "image", lambda *arguments: "")
    with pytest.raises(lfp.InputError, match="market must be what load_market returns, not str"):
        lfp.write_report(fit, path, "eur")
    with pytest.raises(lfp.InputError, match="fit must be what calibrate returns"):
        lfp.write_report(fit.model, path)
    with pytest.raises(lfp.InputError, match="cannot write"):
        lfp.write_report(fit, tmp_path / "absent" / "fit.html")
    monkeypatch.setitem(sys.modules, "matplotlib.style", None)
    with pytest.raises(lfp.InputError, match=r"ql-levy-fp\[plot\]"):
        lfp.write_report(fit, path)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("fit.html", "earlier")]


def test_matplotlib_is_imported_late_and_pyplot_never():
    script = """
import sys
import ql_levy_fp as lfp
from ql_levy_fp.report.figures import image, page_style
assert "matplotlib" not in sys.modules
with page_style():
    image(lambda fit, ax: ax.plot([0, 1]), None)
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
