import dataclasses
import json
import math
import os
import random
import re
from dataclasses import dataclass

import numpy as np
import pytest
import QuantLib as ql

import ql_levy_fp as lfp
from ql_levy_fp.batch.recipe import Recipe
from ql_levy_fp.drivers import DRIVERS
from ql_levy_fp.io.models.dynamics_codec import _TYPES
from ql_levy_fp.io.models.file import model_text, read_model

from ..support.market_folders import load, write_folder
from ..support.saved_models import DATA, DYNAMICS, NIG, PRICES, curves, model_of, prices

TEXT = (DATA / "piecewise.json").read_text()


@dataclass(frozen=True)
class Doubled(lfp.Brownian):
    def cumulant(self, z):
        return 2 * super().cumulant(z)


@dataclass(frozen=True)
class Steps:
    times: tuple
    levels: tuple
    label: str = "steps"

    def __call__(self, time, start):
        return np.interp(start, self.times, self.levels)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model.json"


def refusal(path, content, **options):
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with pytest.raises(lfp.InputError) as error:
        lfp.load_model(path, **curves(), **options)
    assert path.name in str(error.value)
    return str(error.value)


@pytest.mark.parametrize("name", DYNAMICS)
def test_a_model_reloads_to_identical_prices(name, path):
    model = model_of(DYNAMICS[name], "66M", "6M")
    lfp.save_model(model, path)
    loaded = lfp.load_model(path, **curves())
    assert loaded.dynamics == model.dynamics
    assert repr(loaded) == repr(model)
    assert prices(loaded) == prices(model)


@pytest.mark.parametrize("name", DYNAMICS)
def test_version_1_files_keep_their_prices(name):
    pinned = json.loads(PRICES.read_text())[name]
    assert prices(lfp.load_model(DATA / f"{name}.json", **curves())) == pytest.approx(pinned, abs=1e-10, rel=0)


def test_every_type_has_a_tag_with_all_its_fields_and_a_pinned_file():
    assert set(DRIVERS.values()) <= {kind for kind, _ in _TYPES.values()}
    for kind, keys in _TYPES.values():
        assert {key.attribute or name for name, key in keys.items()} == {f.name for f in dataclasses.fields(kind)}
    assert {tag for file in DATA.iterdir() for tag in re.findall('"type": "(.*)"', file.read_text())} == set(_TYPES)


def test_the_header(path):
    lfp.save_model(model_of(DYNAMICS["nig"], "18M", ql.Period(14, ql.Days)), path)
    document = json.loads(path.read_text())
    assert document.pop("package_version") and document.pop("dynamics")
    assert document == {
        "format": "ql-levy-fp model",
        "format_version": 2,
        "date": "2016-09-15",
        "horizon": "18M",
        "basic_tenor": "14D",
        "indexes": ["EURIBOR3M", "EURIBOR6M"],
    }
    assert lfp.load_model(path, **curves()).basic_tenor.units() == ql.Days


def test_the_record_of_a_calibration_keeps_its_version_1_form(path):
    document = json.loads(TEXT)
    start = {key: document[key] for key in ("date", "horizon", "basic_tenor", "indexes", "dynamics")}
    record = {"interpolation": "cubic", "max_strike": 0.05, "start": start, "inertia": 1.0, "robust": False}
    path.write_text(json.dumps(document | {"calibration": record}))
    recipe = Recipe.of(read_model(path).calibration)
    assert recipe.start.dynamics == DYNAMICS["piecewise"]
    assert json.loads(model_text(lfp.load_model(path, **curves()), recipe.record()))["calibration"] == record
    assert "calibration must be an object" in refusal(path, json.dumps(document | {"calibration": []}))
    assert "calibration.start: it lacks" in refusal(path, json.dumps(document | {"calibration": {"start": {}}}))


def test_on_a_market_the_model_takes_only_its_own_indexes(tmp_path, recwarn):
    market, _ = load(write_folder(tmp_path))
    model = lfp.load_model(DATA / "nig.json", market)
    assert list(model.indexes) == ["EURIBOR3M", "EURIBOR6M"]
    assert model.discount_curve is market.discount_curve
    assert not recwarn


def test_a_market_without_an_index_is_refused(tmp_path):
    market, _ = load(
        write_folder(tmp_path, curves="curve,date,discount\nEONIA,2046-09-20,0.8\nEURIBOR3M,2046-09-20,0.7")
    )
    with pytest.raises(lfp.InputError, match=r"nig\.json: the model needs EURIBOR6M, but the market has only EONIA"):
        lfp.load_model(DATA / "nig.json", market)


def test_another_date_warns():
    given = curves()
    ql.Settings.instance().evaluationDate += 1
    with pytest.warns(lfp.ModelWarning, match="saved for 2016-09-15, but the evaluation date is 2016-09-16"):
        lfp.load_model(DATA / "nig.json", **given)


def test_wrong_arguments(path):
    model = model_of(DYNAMICS["nig"])
    for call, message in [
        (lambda: lfp.load_model(DATA / "nig.json"), "either a market"),
        (lambda: lfp.load_model(DATA / "nig.json", model.discount_curve), "either a market"),
        (lambda: lfp.load_model(DATA / "nig.json", discount_curve=model.discount_curve), "indexes holds none"),
        (lambda: lfp.load_model(path, **curves()), "no such file"),
        (lambda: lfp.load_model(DATA / "nig.json", **curves(), classes=[NIG]), "list of dataclasses"),
        (lambda: lfp.save_model(path, model), "path must be"),
        (lambda: lfp.save_model(model.dynamics, path), "such as fit.model"),
        (lambda: lfp.save_model(model, path / "model.json"), "cannot write"),
    ]:
        with pytest.raises(lfp.InputError, match=message):
            call()


def test_own_classes_load_only_when_passed(path):
    model = model_of(lfp.multi_factor([lfp.Factor(Doubled(0.004) + NIG, Steps((0, 5), (0.2, 0.3)))]))
    lfp.save_model(model, path)
    loaded = lfp.load_model(path, **curves(), classes=[Steps, Doubled])
    assert loaded.dynamics == model.dynamics
    assert prices(loaded) == prices(model)
    text = path.read_text()
    assert "'Doubled', which is not part of the package" in refusal(path, text, classes=[Steps])
    assert "'math.exp', which is not part" in refusal(path, text.replace("Doubled", "math.exp"), classes=[Steps])
    assert "must be a driver" in refusal(
        path,
        text.replace("Doubled", "Steps").replace('"sigma"', '"times": 1, "label": 1, "levels"', 1),
        classes=[Steps],
    )
    assert "unknown key 'name'" in refusal(path, text.replace('"label"', '"name"'), classes=[Steps, Doubled])


@dataclass
class InPercent:
    level: float

    def __post_init__(self):
        self.level /= 100

    def __call__(self, time, start):
        return self.level


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda t, T: 0.2, r"factors\[0\].volatility is '<lambda>', which a file cannot hold"),
        (Steps(np.array([0, 5]), (0.2, 0.3)), r"volatility.times is 'array"),
        (Steps((0, 5), (0.2, 0.3), math.nan), r"volatility.label is 'nan'"),
        (InPercent(20), "changes its fields"),
    ],
)
def test_what_would_not_load_is_not_saved(function, message, path):
    path.write_text("before")
    with pytest.raises(lfp.InputError, match=message):
        lfp.save_model(model_of(lfp.multi_factor([lfp.Factor(NIG, function)])), path)
    assert path.read_text() == "before"


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path.write_text("before")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(lfp.InputError, match="No space"):
        lfp.save_model(model_of(DYNAMICS["nig"]), path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["before"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_again_by_an_editor(encoding, path):
    path.write_bytes(TEXT.replace("\n", "\r\n").replace("160.0", "160").replace(": 1,", ": 1.0,").encode(encoding))
    assert lfp.load_model(path, **curves()).dynamics == DYNAMICS["piecewise"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format_version": 1', '"format_version": 3, "more": 0', "version 3, but"),
        ('"format_version": 1', '"format_version": true', "format_version must be"),
        ('"format_version": 1', '"format_version": NaN', "format_version must be"),
        ("ql-levy-fp model", "other", "not a model file"),
        ("160.0", "NaN", "drivers[0].alpha must be a finite number, not NaN"),
        ("160.0", "1e999", "must be a finite number"),
        ("160.0", "1" + "0" * 400, "must be a finite number"),
        ("160.0", '"160"', "must be a finite number"),
        ("160.0", "1.0", "alpha must exceed |beta|"),
        ("160.0", "16.0", "the moment condition fails"),
        ('"alpha"', '"alfa"', "drivers[0] has an unknown key 'alfa'"),
        ('"alpha": 160.0,', "", "lacks the key 'alpha'"),
        ('"alpha": 160.0,', '"alpha": 160.0, "alpha": 170.0,', "'alpha' is given twice"),
        ('"nig"', '"hull-white"', "type must be one of brownian, nig"),
        ('"variant": "a"', '"variant": "c"', "variant must be"),
        ('"6Y"', '"9999Y"', "horizon must be a period"),
        ("2016-09-15", "15/09/2016", "date must be"),
        ('"EURIBOR6M": 0.2', '"EURIBOR1M": 0.2', "no value for EURIBOR6M"),
    ],
)
def test_a_bad_value_is_named(old, new, message, path):
    assert old in TEXT
    assert message in refusal(path, TEXT.replace(old, new, 1))


def test_foreign_and_cut_files(path):
    assert "empty" in refusal(path, "")
    assert "not a model file" in refusal(path, "[1, 2]")
    assert "not valid JSON" in refusal(path, "index,maturity\n")
    assert "nested too deeply" in refusal(path, "[" * 200_000)
    refusal(path, random.Random(1).randbytes(500))
    for length in range(1, len(TEXT) - 1, 37):
        assert "cut short" in refusal(path, TEXT[:length])


def nodes(value):
    for key in range(len(value)) if isinstance(value, list) else value if isinstance(value, dict) else ():
        yield value, key
        yield from nodes(value[key])


@pytest.mark.parametrize("name", ["piecewise", "multi-factor", "parametric-b"])
def test_a_wrong_kind_of_value_anywhere_is_an_input_error(name, path):
    document = json.loads((DATA / f"{name}.json").read_text())
    places = [(owner, key) for owner, key in nodes(document) if key != "package_version"]
    for owner, key in places:
        right = owner[key]
        for owner[key] in (None, True, "text", [[]], {"type": []}, math.inf):
            refusal(path, json.dumps(document))
        owner[key] = right
