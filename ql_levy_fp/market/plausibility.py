"""Judge vols, shifts, strikes and fixings against the curves and against each other.

No number is wrong by its size alone: 0.12 is a Black vol where rates are 4%, and a normal vol where they are 40%. So
every bound here grows with the forward rate. A slip of unit or of type moves a number by a factor of ten or more, which
lets the bounds stand well outside real markets. Nothing is refused: each kind of slip gives one ``MarketWarning``,
which names the first place and counts the others.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import QuantLib as ql

from ..errors import MarketWarning
from ..warn import warn as warn_user
from .dates import DAYS_PER_YEAR, index_name, is_overnight, model_time, months, today
from .history import own_fixings

_ORDINARY_RATES = 0.06  # the sizes that are usual for strikes and vols hold up to this level, and then grow with it
_WIDEST_STRIKE = 0.10  # publishers fill their surfaces up to a strike, or an offset, of 10%
_WIDE_STRIKE = 0.04  # enough for doubt, where something else points to a slip too
_FAR_DEVIATIONS = 6.0  # quoted cap strikes lie within about four standard deviations
_OUT_OF_LINE = 5.0  # the factor between a vol and both its neighbours
_LARGEST_SHIFT = 0.10  # shifts in use are 3% or less
_ATM_GAP = 0.002  # more than a day's move, or than the difference between two conventions for the ATM strike
_FIXINGS_IN_USE = 400  # days; an older fixing sets no unpaid coupon
_RECENT_DAYS, _RECENT_GAP = 10, 0.01  # a fixing this recent should be this near the curve
_MOST_PLACES = 3
_DIVIDED_TWICE = "it may have been divided by 100 twice, as a decimal is under a heading of %"

_judged: WeakKeyDictionary[Any, float] = WeakKeyDictionary()
"""Helpers from files, each with the vol that was judged on loading."""


class Quoted(NamedTuple):
    """One vol, with what is needed to judge it."""

    place: str
    surface: tuple[str, str]  # the kind of option, and its index
    expiry: float  # in years; of the last caplet of a cap
    forward: float
    strike: float
    is_offset: bool  # whether the strike was given as its distance from the forward
    vol: float
    vol_type: str
    shift: float

    @property
    def distance(self) -> float:
        return abs(self.strike - self.forward)

    @property
    def normal_vol(self) -> float:
        """To first order. It is zero for a lognormal vol whose shift is too small, which its helper refuses."""
        if self.vol_type == "normal":
            return self.vol
        return self.vol * math.sqrt(max(self.forward + self.shift, 0) * max(self.strike + self.shift, 0))


class Doubt(NamedTuple):
    """What looks wrong at a place, and the likely slip with its remedy."""

    place: str
    finding: str
    slip: str


def warn(doubts: Iterable[Doubt]) -> list[str]:
    """Issue one warning for each kind of slip, and return their texts."""
    by_slip: dict[str, list[Doubt]] = {}
    for doubt in doubts:
        by_slip.setdefault(doubt.slip, []).append(doubt)
    notes = []
    for slip, (first, *others) in by_slip.items():
        distinct = list(dict.fromkeys(doubt.place for doubt in others))
        places = ", ".join(distinct[:_MOST_PLACES]) + ", ..." * (len(distinct) > _MOST_PLACES)
        notes.append(
            f"{first.place}: {first.finding}; {slip}" + f". Likewise {len(others)} more: {places}" * bool(others)
        )
        warn_user(notes[-1], MarketWarning)
    return notes


def mark_judged(helper: Any) -> None:
    """Note that a helper's quote was judged with its file, so that a calibration does not report it again."""
    _judged[helper] = helper.vol


def was_judged(helper: Any) -> bool:
    """Whether a helper still has the vol that was judged with its file."""
    return bool(_judged.get(helper) == helper.vol)


def forward_rate(index: ql.IborIndex, start: float, end: float) -> float:
    """The index's mean forward rate between two times, to a few percent of itself: enough to judge a size by."""
    curve = index.forwardingTermStructure()
    first = max(model_time(curve.referenceDate()), 0.0)
    start, end = max(start - first, 0.0), max(end - first, start - first + 0.02, 0.02)
    rate = math.log(curve.discount(start, True) / curve.discount(end, True)) / (end - start)
    period = min(0.25 if is_overnight(index) else months(index.tenor()) / 12, end - start)
    return math.expm1(rate * period) / period


def rate_level(indexes: Iterable[ql.IborIndex]) -> float:
    """The highest of the indexes' rates over the next three months and over the next five years."""
    curved = (index for index in indexes if index.forwardingTermStructure())
    return max((forward_rate(index, 0.0, end) for index in curved for end in (0.25, 5.0)), default=0.0)


def rate_scale(level: float) -> float:
    """How many times larger than usual strikes and normal vols are, where rates are at this level."""
    return max(abs(level) / _ORDINARY_RATES, 1.0)


def vol_doubts(quotes: Iterable[Quoted]) -> Iterator[Doubt]:
    """The doubts about quoted vols, with their shifts and strikes. A quote gives at most one."""
    surfaces: dict[tuple[str, str], list[Quoted]] = {}
    for quote in quotes:
        surfaces.setdefault(quote.surface, []).append(quote)
    for surface in surfaces.values():
        sizes = sorted({abs(quote.strike) for quote in surface if not quote.is_offset})
        apart = next((size for below, size in pairwise([0.0, *sizes]) if size > max(3 * below, _WIDE_STRIKE / 2)), 1.0)
        sound = []
        for quote in surface:
            if doubt := _size_doubt(quote) or _strike_doubt(quote, abs(quote.strike) >= apart):
                yield doubt
            elif quote.normal_vol:
                sound.append(quote)
        yield from _misplaced_surface(surface)
        yield from _out_of_line(sorted(sound, key=lambda quote: (quote.expiry, quote.forward, quote.strike)))


def strike_doubts(place: str, strike: float, forward: float, *, bare: bool = False) -> list[Doubt]:
    """The doubt about a trade's strike, if any. A ``bare`` one is written with no unit, so a slip is likelier."""
    if _is_far(strike, forward, _WIDE_STRIKE if bare else _WIDEST_STRIKE):
        return [_in_percent(place, "strike", strike, forward)]
    if forward > _WIDE_STRIKE / 2 and abs(100 * strike - forward) < forward / 2:
        return [Doubt(place, _beside("strike", strike, forward), _DIVIDED_TWICE)]
    return []


def atm_strike_doubts(place: str, readings: Iterable[float], computed: float) -> list[Doubt]:
    """The doubt about an ATM strike in a file, if none of its ``readings`` is the one that the curves give."""
    given = min(readings, key=lambda reading: abs(reading - computed))
    if abs(given - computed) <= _ATM_GAP * rate_scale(computed):
        return []
    finding = (
        f"the ATM strike is given as {_percent(given)}, but the curves give {_percent(computed)}, "
        f"a gap of {abs(given - computed) * 1e4:.0f} bp"
    )
    return [Doubt(place, finding, "the curves' is used; check that they are of the vols' day and index, and the unit")]


def fixing_doubts(
    index: ql.IborIndex, rates: Mapping[ql.Date, float], sources: Mapping[ql.Date, str] | None = None
) -> Iterator[Doubt]:
    """The doubts about an index's past fixings. ``sources`` gives the file and line of each.

    They are judged from the latest backward, each against the last sound one, and the first against the curve. A
    central bank can move further in a day than is usual, so a modest jump counts only if a slip of unit explains it.
    """
    now = today().serialNumber()
    ages = {now - day.serialNumber(): day for day in rates}
    if not (in_use := sorted(age for age in ages if 0 <= age <= _FIXINGS_IN_USE)):
        return
    sound, sound_age, witness = forward_rate(index, 0.0, months(index.tenor()) / 12), 0, "the curve starts at"
    for age in in_use:
        day, rate = ages[age], rates[ages[age]]
        usual = (0.0075 + 0.04 * math.sqrt((age - sound_age) / DAYS_PER_YEAR)) * (1 + abs(sound) / _ORDINARY_RATES)
        gap, slip = abs(rate - sound), None
        off_curve = age == in_use[0] <= _RECENT_DAYS and gap > _RECENT_GAP * rate_scale(sound)
        if gap > usual or off_curve:
            if abs(rate / 100 - sound) < min(usual, gap):
                slip = "if it is in percent, divide it by 100, or in a file write % after it or set rate_unit"
            elif abs(rate * 100 - sound) < min(usual, gap):
                slip = _DIVIDED_TWICE
            elif gap > 3 * usual or off_curve:
                slip = "check it, and its unit"
        if slip:
            finding = f"the {index_name(index)} fixing of {day.ISO()} reads as {_percent(rate)}, but {witness}"
            place = sources[day] if sources else f"{index_name(index)} on {day.ISO()}"
            yield Doubt(place, f"{finding} {_percent(sound)}", slip)
        else:
            sound, sound_age, witness = rate, age, "the next is"


def _size_doubt(quote: Quoted) -> Doubt | None:
    """Normal vols near the money have ranged from 10 bp to 250 bp, and to half the rate where rates are high."""
    normal, level = quote.normal_vol, abs(quote.forward)
    high = normal > 0.025 + 0.6 * level + 0.5 * quote.distance
    low = 0 < normal < 0.0003 + 0.02 * level
    if quote.vol_type == "normal":
        if quote.shift:
            finding = f"a normal vol has no use for the shift {quote.shift:g}"
            return Doubt(quote.place, finding, "if it is a shifted Black vol, set vol_type to lognormal")
        if high:
            slip = "if it is a Black vol, set vol_type to lognormal; if it is in percent, divide it by 100"
        elif low:
            slip = "check its unit: vols are annual, and 50 bp is 0.005"
        else:
            return None
    elif quote.shift > max(_LARGEST_SHIFT, level):
        finding = f"the shift {quote.shift:g} reads as {_percent(quote.shift)}"
        return Doubt(quote.place, finding, "if the shift is in percent, divide it by 100")
    elif normal > 0.025 + 1.5 * level + quote.distance:  # the first order overstates a high lognormal vol
        slip = "if the vol or the shift is in percent, divide it by 100"
    elif not quote.shift and 0 < normal < 0.0015 and 0.02 < quote.vol < 0.3:  # unshifted vols soar as rates near zero
        slip = "if it is a shifted Black vol, give its shift"
    elif low:
        slip = "if it is a normal vol, set vol_type to normal"
    else:
        return None
    finding = f"the {quote.vol_type} vol {quote.vol:.6g} moves a rate of {_percent(quote.forward)}"
    return Doubt(quote.place, f"{finding} by {normal * 1e4:,.1f} bp a year".replace(".0 bp", " bp"), slip)


def _strike_doubt(quote: Quoted, stands_apart: bool) -> Doubt | None:
    """A strike that ``stands_apart`` is several times the size of those nearer to zero on its surface."""
    if quote.is_offset:
        far = round(quote.distance, 10) > max(_WIDEST_STRIKE, 1.5 * abs(quote.forward))
        return _in_percent(quote.place, "strike offset", quote.strike - quote.forward, quote.forward) if far else None
    improbable = quote.distance > _FAR_DEVIATIONS * quote.normal_vol * math.sqrt(quote.expiry)
    far = _is_far(quote.strike, quote.forward, _WIDE_STRIKE if stands_apart and improbable else _WIDEST_STRIKE)
    return _in_percent(quote.place, "strike", quote.strike, quote.forward) if far else None


def _misplaced_surface(surface: Sequence[Quoted]) -> Iterator[Doubt]:
    """Slips that only show in that no quote is anywhere near the money."""
    if any(quote.forward < _WIDE_STRIKE / 2 or quote.distance < quote.forward / 2 for quote in surface):
        return
    first = max(surface, key=lambda quote: quote.strike)
    if (
        all(quote.is_offset and quote.strike > quote.forward for quote in surface)
        and first.distance > 0.9 * first.forward
    ):
        finding = _beside("strike offset", first.strike - first.forward, first.forward)
        yield Doubt(first.place, f"{finding}, and none is near zero", "if these are strikes, subtract the forward")
    elif not first.is_offset and 0 < first.strike < first.forward / 20:
        yield Doubt(first.place, _beside("highest strike", first.strike, first.forward), _DIVIDED_TWICE)


def _out_of_line(quotes: Sequence[Quoted]) -> Iterator[Doubt]:
    """Vols far above or below both neighbours, by expiry and strike, once the rise of a usual smile is taken out."""
    levels = [quote.normal_vol / (1 + quote.distance / (0.02 + abs(quote.forward) / 2)) for quote in quotes]
    for number, quote in enumerate(quotes if len(quotes) > 2 else ()):
        first = min(max(number - 1, 0), len(quotes) - 3)
        neighbours = [other for other in range(first, first + 3) if other != number]
        low, high = sorted(levels[other] for other in neighbours)
        if not low / _OUT_OF_LINE < levels[number] < high * _OUT_OF_LINE:
            beside = " and ".join(f"{quotes[other].vol:.6g}" for other in neighbours)
            finding = f"the {quote.vol_type} vol {quote.vol:.6g} stands beside vols of {beside}"
            yield Doubt(quote.place, finding, "check its decimal point and its vol_type")


def own_fixing_doubts(indexes: Iterable[ql.IborIndex]) -> Iterator[Doubt]:
    """The doubts about the fixings that the user gave to QuantLib for these indexes."""
    for index in {index.name(): index for index in indexes if index.forwardingTermStructure()}.values():
        yield from fixing_doubts(index, own_fixings(index))


def _is_far(strike: float, forward: float, margin: float) -> bool:
    """Rates have far more room above than below zero."""
    return not min(forward, 0) - margin / 2 <= strike <= 2 * abs(forward) + margin


def _in_percent(place: str, name: str, value: float, forward: float) -> Doubt:
    slip = f"if the {name} is in percent, divide it by 100, or in a file write % after it"
    return Doubt(place, _beside(name, value, forward), slip)


def _beside(name: str, value: float, forward: float) -> str:
    return f"the {name} reads as {_percent(value)}, where rates are near {100 * forward:.2f}%"


def _percent(value: float) -> str:
    return f"{100 * value:.4g}%"
