"""SAMPLER.toml: the errors of a sampling system, stage by stage."""

import re
from typing import Any, Literal, Self

from pydantic import Field, StrictFloat, field_validator, model_validator

from helpers.errors import InputError
from helpers.flow.sampler import NUMERICAL_TEST, Components, Stage, flowmeter_bias
from meterbook.files import Description, parse_quantity, parse_uncertainty
from meterbook.jobs._input import Heading

LETTERS = dict(zip(vars(NUMERICAL_TEST), "abcdhfg", strict=True))
_LIMITS = {"high": 0.05, "medium": 0.05, "technical": 0.1}  # on δ3: (67a) and (67b)
_STATES_ITS_FORM = re.compile(r"k\s*=|standard|rectangular|uniform|triangular", re.IGNORECASE)

_Percentage = str | StrictFloat | None  # a bare number gets through, to be refused with the reason


class StageErrors(Description):
    """The relative errors of one stage. A key that is left out takes the report's value."""

    bound: _Percentage = None
    """The limit of the systematic error, such as '1 %'. This is the report's subscript s, and is
    not a standard uncertainty."""
    random: _Percentage = None
    """The random error. The report's subscript r is two standard deviations: write it as '5 % k=2'.
    A plain '2.5 %' is one standard deviation, and draws a warning that '2.5 % k=1' does not."""

    @model_validator(mode="before")
    @classmethod
    def _has_no_systematic(cls, keys: Any) -> Any:
        if isinstance(keys, dict) and "systematic" in keys:
            raise ValueError(
                "'systematic' is a standard uncertainty in the other jobs, but ISO/TR 9494 needs "
                'the limit of the bias. Give that as bound, as in bound = "1 %".'
            )
        return keys


class FlowmeterErrors(StageErrors):
    """The flowmeter that paces the grabs. Its condition is checked if ``bound`` is given."""

    bound: _Percentage = None
    """δ1, the limit of the systematic error at the normal rate, such as '2 %'."""
    slow_bound: _Percentage = None
    """δ2, that limit at the slow rate."""
    slow_share: _Percentage = None
    """The share of the volume that passes at the slow rate, such as '20 %'."""
    grade: Literal["high", "medium", "technical"] = "medium"
    """The flowmeter's class. The mean bias δ3 must be below 5 % for high or medium performance, and
    below 10 % for technical metering."""

    @field_validator("grade", mode="before")
    @classmethod
    def _in_any_case(cls, grade: Any) -> Any:
        return grade.strip().lower() if isinstance(grade, str) else grade

    @model_validator(mode="after")
    def _slow_rate_is_complete(self) -> Self:
        missing = [k for k in ("bound", "slow_bound", "slow_share") if getattr(self, k) is None]
        if missing and (self.slow_bound is not None or self.slow_share is not None):
            raise ValueError(
                "a slow rate needs bound, slow_bound and slow_share together. "
                f"Add {' and '.join(missing)}."
            )
        return self


def _stage(description: str, model: Any = StageErrors) -> Any:
    return Field(default_factory=model, description=description)


class Sampler(Heading):
    """A sampling system. What is left out comes from the numerical test of ISO/TR 9494, 12.4."""

    mixing: StageErrors = _stage("The report's a: uneven water across the pipe at the probe.")
    probe: StageErrors = _stage("Its b: distortion of the water content by the probe and loop.")
    flowmeter: FlowmeterErrors = _stage("Its c: the volume between grabs.", FlowmeterErrors)
    grab: StageErrors = _stage("Its d: the volume of a grab. The bound does not enter D.")
    storage: StageErrors = _stage("Its h: change in the receiver during sampling.")
    transfer: StageErrors = _stage("Its f: mixing the receiver and drawing a portion from it.")
    analysis: StageErrors = _stage("Its g: one analysis, with the transfer to its glassware.")

    @model_validator(mode="before")
    @classmethod
    def _has_no_foreign_keys(cls, keys: Any) -> Any:
        stages = {letter: name for name, letter in LETTERS.items()}
        if not isinstance(keys, dict):
            return keys
        for key in keys:
            if key in ("water", "grabs", "target", "analyses", "formula"):
                raise ValueError(f"{key!r} is no part of the equipment. Give it as --{key}.")
            symbol = re.fullmatch("([a-h])_?([sr])", key)
            if symbol and symbol[1] in stages:
                line = 'bound = "… %"' if symbol[2] == "s" else 'random = "… % k=2"'
                raise ValueError(f"write the report's {key} as {line} under [{stages[symbol[1]]}].")
        return keys


def percent(fraction: float, digits: int = 3) -> str:
    """Return a fraction as a percentage, without trailing zeros."""
    rounded = float(f"{100 * fraction:.{digits}g}")
    return f"{rounded:.{max(digits, 6)}g} %"


class Equipment:
    """A description as numbers, with the report's values for what it leaves out."""

    def __init__(self, description: Sampler, source: str) -> None:
        self.heading = description.heading()
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.defaults: dict[str, list[str]] = {}
        stages = {name: self._stage(name, getattr(description, name), source) for name in LETTERS}
        self.components = Components(**stages)
        grade = description.flowmeter.grade
        limit = _LIMITS[description.flowmeter.grade]
        bias = None if description.flowmeter.bound is None else stages["flowmeter"].bound
        # Rounded, so that a bias of exactly the limit fails however its sum happens to round.
        met = None if bias is None else round(bias, 12) < limit
        self.flowmeter: dict[str, Any] = {"bias": bias, "limit": limit, "grade": grade, "met": met}

    def _stage(self, name: str, stated: StageErrors, source: str) -> Stage:
        fallback = getattr(NUMERICAL_TEST, name)
        letter = LETTERS[name]
        where = f"{source}, {name}"
        bound = fallback.bound
        u = fallback.u
        self.defaults[name] = [key for key in ("bound", "random") if getattr(stated, key) is None]
        if stated.bound is not None:
            bound = _bound(stated.bound, f"{where}.bound")
            symbol = "δ1" if name == "flowmeter" else f"{letter}_s"
            unused = ", which does not enter D" if name == "grab" else ""
            self.notes.append(f"{name}.bound: {percent(bound, 6)} as a limit, {symbol}{unused}")
        if stated.random is not None:
            read = parse_uncertainty(stated.random, where=f"{where}.random")
            u = _below_one(read.relative, stated.random, f"{where}.random")
            self.notes.append(f"{name}.random: {read.reading}; {letter}_r = {percent(2 * u)}")
            if u and not _STATES_ITS_FORM.search(str(stated.random)):
                self.warnings.append(
                    f"{where}.random: {percent(u, 6)} was read as one standard deviation. If it "
                    f"is {letter}_r of ISO/TR 9494, which is two, add 'k=2'; if not, add 'k=1'."
                )
        if isinstance(stated, FlowmeterErrors) and stated.bound is not None:
            bound = self._mean_bias(stated, bound, where)
        return Stage(bound=bound, u=u)

    def _mean_bias(self, meter: FlowmeterErrors, bound: float, where: str) -> float:
        if meter.slow_bound is None or meter.slow_share is None:
            self.notes.append("flowmeter: no slow rate is given, so δ1 holds for the whole volume")
            return bound
        slow = _bound(meter.slow_bound, f"{where}.slow_bound")
        where = f"{where}.slow_share"
        share = parse_quantity(meter.slow_share, "1", where=where)
        if not 0 <= share <= 1:
            raise InputError(f"{where}: {meter.slow_share!r} is not a share. Give 0 % to 100 %.")
        note = f"{percent(slow, 6)} as a limit, δ2, for {percent(share, 6)} of the volume"
        self.notes.append(f"flowmeter.slow_bound: {note}")
        return flowmeter_bias(bound, slow_bound=slow, slow_share=share)


def _bound(stated: str | float, where: str) -> float:
    """Return a limit. It may carry ± or 'rectangular', since neither changes its meaning."""
    size = stated
    if isinstance(stated, str):
        size = re.sub(r"(?i)^(±|\+/?-)\s*|\s*(rectangular|uniform)$", "", stated)
        if _STATES_ITS_FORM.search(size):
            raise InputError(
                f"{where}: {stated!r} is an uncertainty, but a bound is a limit that the bias "
                "does not exceed. Decide on that limit, and write it plainly, as in '1 %'."
            )
    return _below_one(parse_quantity(size, "1", where=where), stated, where)


def _below_one(value: float, stated: str | float, where: str) -> float:
    if not 0 <= value < 1:
        raise InputError(f"{where}: {stated!r} is out of range. Give 0 % or more, and under 100 %.")
    return abs(value)  # "-0 %" is 0
