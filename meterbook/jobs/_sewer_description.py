"""SITE.toml: a sewer's section, its two sensors and their log."""

from dataclasses import dataclass, field
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from helpers.errors import InputError
from helpers.flow.sections import Box, Circular, Egg, Section, Tabulated
from meterbook.files import (
    Description,
    FileOptions,
    StatedUncertainty,
    parse_quantity,
    parse_uncertainty,
)
from meterbook.jobs._meter import Stated, Stretches, stated_errors, stated_offset
from meterbook.series import SHARED, SiteError

_KEYS = {
    "circular": ("diameter",),
    "rectangular": ("width", "height"),
    "egg": ("height",),
    "tabulated": ("table",),
}


class Length(Description):
    """A surveyed length. A plain text, such as "27 in", is a value without an uncertainty."""

    value: str | float
    """The length with its unit, such as '27 in'."""
    systematic: Stated = None
    """Its uncertainty, such as '3 mm' or '0.5 %'."""

    @model_validator(mode="before")
    @classmethod
    def _plain(cls, given: Any) -> Any:
        return {"value": given} if isinstance(given, str | int | float) else given


class Widths(Description):
    """A section of any shape, with straight walls between the levels that are listed."""

    unit: str
    """The unit of both lists, such as 'mm'."""
    levels: tuple[float, ...]
    """Levels from the invert (0) up to the crown."""
    widths: tuple[float, ...]
    """The inner width at each level."""
    systematic: Stated = None
    """The uncertainty of the greatest width; the others keep in proportion."""


class Sensor(Description):
    """One column of the log, and the errors of the sensor behind it."""

    column: str | None = None
    """Its heading, unless its unit singles it out."""
    unit: str | None = None
    """Its unit, if the file does not state it."""
    random: Stated = None
    """The error that is independent between readings: '5 mm' or '2 %'."""
    systematic: Stated = None
    """The error that all readings share: an offset ('5 mm') or factor ('5 %')."""
    offset: Stated = None
    """A shared error of the zero, with its unit, beside a shared factor."""
    correlated: Stated = None
    """A further error that wanders, with the correlation time given."""
    correlation_time: Stated = None
    """The time over which the correlated error forgets itself, such as '6 h'. Without a correlated
    error, it applies to the random one."""


class DepthSensor(Sensor):
    """The column of depths above the invert, and the errors of their sensor."""

    from_crown: bool = False
    """The logger finds the depth as the height less a distance from the crown. An error of the
    height then moves the depth, and a percentage is of that distance."""


class Site(FileOptions):
    """A sewer flow monitor: the description that ``meterbook sewer`` reads."""

    file: str = Field(min_length=1)
    """The log, relative to this description."""
    shape: Literal["circular", "rectangular", "egg", "tabulated"] | None = None
    """The section. Only an egg needs it said; the other keys tell the rest."""
    diameter: Length | None = None
    """The inner diameter of a circular pipe."""
    width: Length | None = None
    """The inner width of a rectangular section."""
    height: Length | None = None
    """The inner height of a rectangular section (for an open channel, its walls'), or of a standard
    egg, which is two thirds as wide as high."""
    table: Widths | None = None
    """The widths of a tabulated section."""
    sediment: Length | None = None
    """The depth of a level bed on the invert."""
    depth: DepthSensor
    """The depths above the invert: { column = … }."""
    velocity: Sensor
    """The mean velocities: { column = … }."""
    dropouts: Literal["estimate", "gap"] = "estimate"
    """Where there is a depth but no velocity: estimate the velocity from the depth, or treat the
    reading as a gap."""
    zero_velocity: Literal["auto", "real", "dropout"] = "auto"
    """What a velocity of exactly 0 in a wet pipe is. With 'auto' it is a drop-out if water was seen
    to move at that depth or less."""
    gaps: Literal["fill", "skip", "refuse"] = "fill"
    """Estimate gaps and drop-outs, leave them out, or refuse them."""
    suspect: Literal["keep", "gap"] = "keep"
    """Count the readings that screening doubts, or treat them as gaps."""
    exclude: Stretches = ()
    """Stretches to treat as gaps, each as 'START/END'."""
    rule: Literal["hold", "trapezoid"] = "hold"
    """Whether a flow holds until the next reading or runs straight to it."""
    averaged: bool = False
    """Each reading is a mean over its step, so there is no sampling error."""
    stamp: Literal["start", "end"] = "start"
    """Which end of its step a reading is stamped with."""
    max_step: Stated = None
    """The longest step that is not a gap, such as '1 h'; else the times decide."""

    def given(self) -> tuple[str, ...]:
        """Return the keys of the section that are present."""
        return tuple(k for k in ("diameter", "width", "height", "table") if getattr(self, k))

    @model_validator(mode="after")
    def _one_section(self) -> Self:
        given = self.given()
        has = f"this has {' and '.join(given) or 'none'}"
        if self.shape and given != _KEYS[self.shape]:
            keys = " and ".join(_KEYS[self.shape])
            raise ValueError(
                f"shape = {self.shape!r} takes {keys}, but {has}. Correct the shape or the keys."
            )
        if not self.shape and (given not in _KEYS.values() or given == _KEYS["egg"]):
            raise ValueError(
                f"the section is not clear: of its keys, {has}. Give diameter; or width and "
                'height; or shape = "egg" and height; or table.'
            )
        return self


@dataclass
class Survey:
    """A description turned into SI, with a note of how each part was read."""

    site: Site
    where: str
    section: Section = field(init=False)
    sediment: float = 0.0
    errors: list[SiteError] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        site = self.site
        if site.table:
            self._read_table(site.table)
        else:
            lengths = [self._length(key) for key in site.given()]
            shape: Any = Circular if site.diameter else Box if site.width else Egg
            self.section = self._built(shape, *lengths)
            name = {Circular: "circular", Box: "rectangular", Egg: "a standard egg"}[shape]
            sizes = ", ".join(f"{k} {x:.6g} m" for k, x in zip(site.given(), lengths, strict=True))
            self.notes.insert(0, f"The section is {name}: {sizes}.")
        if site.sediment:
            self.sediment = self._length("sediment")
            if not 0 <= self.sediment < self.section.height:
                raise InputError(
                    f"{self.where}, sediment: {self.sediment:g} m does not fit in a section "
                    f"{self.section.height:g} m high. Give its depth above the invert."
                )
            self.notes.insert(1, f"A level bed of sediment is {self.sediment:.6g} m deep.")
        self._sensor("depth", site.depth, "m")
        self._sensor("velocity", site.velocity, "m/s")
        if site.depth.from_crown:
            self.notes.append("The depth is found from the crown, so it shares the height's error.")

    def _built(self, shape: Any, *lengths: Any) -> Section:
        try:
            return shape(*lengths)
        except InputError as error:
            raise InputError(f"{self.where}, {' and '.join(self.site.given())}: {error}") from None

    def _read_table(self, table: Widths) -> None:
        metres = parse_quantity(f"1 {table.unit}", "m", where=f"{self.where}, table.unit")
        levels, widths = ([metres * x for x in xs] for xs in (table.levels, table.widths))
        self.section = self._built(Tabulated, levels, widths)
        self.notes.append(
            f"The section is tabulated at {len(levels)} levels: height {levels[-1]:.6g} m, "
            f"greatest width {max(widths):.6g} m."
        )
        self._surveyed("width", table.systematic, "table")

    def _length(self, key: str) -> float:
        length = getattr(self.site, key)
        self._surveyed(key, length.systematic, key)
        return parse_quantity(length.value, "m", where=f"{self.where}, {key}")

    def _sensor(self, of: str, sensor: Sensor, unit: str) -> None:
        place = f"{self.where}, {of}."
        for key, u, time, how in stated_errors(sensor, unit, place):
            self._add(f"{of} {'correlated' if key == 'random' and time else key}", of, u, time, how)
        if sensor.offset is not None:
            remedy = f"Give it in {unit}, or use systematic."
            self._add(f"{of} offset", of, stated_offset(sensor.offset, unit, place, remedy))

    def _surveyed(self, of: str, text: Stated, key: str) -> None:
        if text is not None:
            self._add(of, of, parse_uncertainty(text, "m", where=f"{self.where}, {key}.systematic"))

    def _add(
        self, name: str, of: str, u: StatedUncertainty, time: float = SHARED, how: str = ""
    ) -> None:
        self.errors.append(
            SiteError(name, of, absolute=u.absolute, relative=u.relative, correlation_time=time)
        )
        how = how or "shared by all readings"
        self.notes.append(f"{name.capitalize()} error, {how}: {u.reading}.")
