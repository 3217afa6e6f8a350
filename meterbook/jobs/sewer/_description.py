"""SITE.toml: a sewer's section, its two sensors and their log."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from helpers.flow.sections import Box, Circular, Egg, Section, Tabulated
from meterbook.files import Description, StatedUncertainty, parse_quantity, parse_uncertainty
from meterbook.jobs._input import Heading, naming
from meterbook.jobs._meter import Sensor, Stated, TotalOptions
from meterbook.series import SHARED, SiteError

_SHAPE_NAMES = {Circular: "circular", Box: "rectangular", Egg: "a standard egg"}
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


class DepthSensor(Sensor):
    """The column of depths above the invert, and the errors of their sensor."""

    from_crown: bool = False
    """The logger finds the depth as the height less a distance from the crown. An error of the
    height then moves the depth, and a percentage is of that distance."""


class _Monitor(Description):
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


class Site(Heading, TotalOptions, _Monitor):
    """A sewer flow monitor: the description that ``meterbook sewer`` reads."""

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


class Survey:
    """A description turned into SI, with a note of how each part was read."""

    def __init__(self, site: Site, where: str) -> None:
        self.site = site
        self.where = where
        self.errors: list[SiteError] = []
        self.notes: list[str] = []
        shape, sizes, text = self._table(site.table) if site.table else self._shape()
        with naming(f"{where}, {' and '.join(site.given())}"):
            self.section: Section = shape(*sizes)
        self.notes.insert(0, f"The section is {text}.")
        self.sediment = self._length("sediment") if site.sediment else 0.0
        if site.sediment:
            self.notes.insert(1, f"A level bed of sediment is {self.sediment:.6g} m deep.")
        for of, unit in ("depth", "m"), ("velocity", "m/s"):
            for name, u, time, note in getattr(site, of).errors(unit, unit, f"{where}, {of}."):
                self._add(f"{of} {name}", of, u, time, note)
        if site.depth.from_crown:
            self.notes.append("The depth is found from the crown, so it shares the height's error.")

    def _shape(self) -> tuple[Any, list[Any], str]:
        site = self.site
        lengths = {key: self._length(key) for key in site.given()}
        shape: type[Section]
        if site.diameter:
            shape = Circular
        elif site.width:
            shape = Box
        else:
            shape = Egg
        name = _SHAPE_NAMES[shape]
        sizes = ", ".join(f"{key} {x:.6g} m" for key, x in lengths.items())
        return shape, list(lengths.values()), f"{name}: {sizes}"

    def _table(self, table: Widths) -> tuple[Any, list[Any], str]:
        metres = parse_quantity(f"1 {table.unit}", "m", where=f"{self.where}, table.unit")
        levels, widths = ([metres * x for x in xs] for xs in (table.levels, table.widths))
        self._surveyed("width", table.systematic, "table")
        height = max(levels, default=0)
        width = max(widths, default=0)
        sizes = f"height {height:.6g} m, greatest width {width:.6g} m"
        return Tabulated, [levels, widths], f"tabulated at {len(levels)} levels: {sizes}"

    def _length(self, key: str) -> float:
        length = getattr(self.site, key)
        self._surveyed(key, length.systematic, key)
        return parse_quantity(length.value, "m", where=f"{self.where}, {key}")

    def _surveyed(self, of: str, text: Stated, key: str) -> None:
        if text is not None:
            u = parse_uncertainty(text, "m", where=f"{self.where}, {key}.systematic")
            self._add(of, of, u, SHARED, f"error, shared by all readings: {u.reading}.")

    def _add(self, name: str, of: str, u: StatedUncertainty, time: float, note: str) -> None:
        error = SiteError(name, of, absolute=u.absolute, relative=u.relative, correlation_time=time)
        self.errors.append(error)
        self.notes.append(f"{of.capitalize()} {note}")
