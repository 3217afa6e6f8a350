"""A network of meters and zones, the net volume of each zone, and what follows from it."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from difflib import get_close_matches
from math import fsum, sqrt
from statistics import NormalDist
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from helpers._display import Displayable, Table, listed
from helpers.errors import InputError
from helpers.flow.volumes import volume_text
from helpers.uncertainty import (
    K95,
    ROUNDING,
    Correlation,
    checked_factor,
    is_real,
    linked_groups,
    read_pairs,
    with_minus,
)

OUTSIDE = "outside"
"""The name of every source and sink. Any other name is a zone."""

MOST_METERS = 3000
"""Our limit wherever matrices are dense, so that time grows as the cube."""

_LARGEST = 1e19  # m³, several times the oceans

# The two risks behind a detectable loss are our choice.
FALSE_ALARM = 0.025  # the part of the distribution that lies above a 95 % interval
DETECTION = 0.95
_K_DETECTION = NormalDist().inv_cdf(DETECTION)  # 1.645

_FINDINGS = {
    "loss": "a loss stands out from the measurement uncertainty",
    "gain": "more water leaves than enters, beyond the measurement uncertainty, so a meter is "
    "wrong or an inflow is missing",
    "inconclusive": "no loss stands out from the measurement uncertainty",
}


@dataclass(frozen=True)
class Meter:
    """The volume that passed from one place to another during the period of a balance.

    An estimate of unmetered water, such as a known loss, is a ``Meter`` to ``"outside"`` too.
    Flow rates or masses may stand for the volumes, if all the meters have the same unit.

    Attributes:
        name: A name of its own.
        source: The zone that the water leaves, or ``"outside"``.
        target: The zone that the water enters, or ``"outside"``.
        volume: The volume in m³, negative if more passed the other way.
        u: Its standard uncertainty in m³. Zero declares the volume exact.
        shared: The part of ``u``, in m³, to which correlations with other meters apply; all of
            it unless given. The rest, √(u² − shared²), belongs to this meter alone.
        unmetered: Whether this is a stream of unknown size. Give 0 for ``volume`` and ``u``.

    >>> Meter("north", "outside", "town", 7500.0, 98.0).target
    'town'
    """

    name: str
    source: str
    target: str
    volume: float
    u: float
    _: KW_ONLY
    shared: float | None = None
    unmetered: bool = False

    def __post_init__(self) -> None:
        where = f"Meter {self.name!r}"
        for text in (self.name, self.source, self.target):
            if not isinstance(text, str) or not text.strip():
                raise InputError(f"{where}: {text!r} is no name. Name the meter and both its ends.")
        if self.source == self.target:
            raise InputError(f"{where} runs from {self.source!r} to itself. Correct one end.")
        for key in ("volume", "u") if self.shared is None else ("volume", "u", "shared"):
            value = getattr(self, key)
            if self.unmetered and value != 0:
                raise InputError(f"{where} is unmetered, so it has no {key}. Give 0.")
            if not is_real(value) or value != value or abs(value) >= _LARGEST:
                raise InputError(f"{where}: {key} is {value!r}. Give a finite number below 1e19.")
            object.__setattr__(self, key, float(value))
        if self.u < 0:
            raise InputError(f"{where}: u is {self.u:g}. An uncertainty is zero or more.")
        if not 0 <= _shared_part(self) <= self.u * (1 + ROUNDING):
            raise InputError(f"{where}: shared is a part of u. Give from 0 to {self.u:g}.")


def _shared_part(meter: Meter) -> float:
    """Return the part of a meter's u that correlations apply to."""
    return meter.u if meter.shared is None else meter.shared


def _added(zones: Iterable[Mapping[int, int]]) -> dict[int, int]:
    """Return the signs of several zones taken as one: what runs between them cancels."""
    total: Counter[int] = Counter()
    for signs in zones:
        total.update(signs)
    return {index: sign for index, sign in sorted(total.items()) if sign}


def _check_distinct(kind: str, names: list[str], remedy: str) -> None:
    """Refuse names that are equal, or differ only in letter case or spaces."""
    seen: dict[str, str] = {}
    for name in names:
        if (plain := " ".join(name.casefold().split())) in seen:
            alike = listed(dict.fromkeys([seen[plain], name]))
            raise InputError(f"2 {kind} are named {alike} (case and spaces do not count). {remedy}")
        seen[plain] = name


def check_size(count: int, what: str) -> None:
    """Refuse more meters than dense matrices can take."""
    if count > MOST_METERS:
        raise InputError(
            f"{what} {count:,} meters, and the limit is {MOST_METERS:,}. Take the network in "
            "parts, or add up the meters that run in parallel and give each sum as one meter."
        )


class Topology:
    """A network that has been checked.

    Attributes:
        meters: The meters, in the order given; everything else refers to them by position.
        signs: For each zone, +1 for each meter into it and −1 for each meter out of it.
        balances: The same for each balance that is free of unmetered streams.
        open: The zones that unmetered streams join to the outside, which have no balance.
        partners: For each meter, its correlation with each meter that it is correlated with.
    """

    def __init__(self, meters: Iterable[Meter], correlation: Correlation | None) -> None:
        self.meters = tuple(meters)
        if not self.meters or not all(isinstance(meter, Meter) for meter in self.meters):
            raise InputError("A balance needs a list of one or more meters, each a Meter.")
        self.signs: dict[str, dict[int, int]] = {}
        for index, meter in enumerate(self.meters):
            for place, sign in ((meter.source, -1), (meter.target, 1)):
                if place != OUTSIDE:
                    self.signs.setdefault(place, {})[index] = sign
        _check_distinct("meters", [meter.name for meter in self.meters], "Rename one.")
        _check_distinct("places", [OUTSIDE, *self.signs], "Use one spelling for one place.")
        self.balances, self.open = self._merge()
        self.partners = read_pairs(correlation or None, (x.name for x in self.meters), "meter")
        for index, meter in enumerate(self.meters):
            if index in self.partners[index]:
                raise InputError(
                    f"Correlation of {(meter.name, meter.name)}: name two different meters."
                )
        self._roots = [(x, self._root(x)) for x in linked_groups(self.partners) if len(x) > 1]

    def _merge(self) -> tuple[dict[str, dict[int, int]], tuple[str, ...]]:
        """Add up the zones that unmetered streams join, so that those streams drop out."""
        places = [OUTSIDE, *self.signs]
        position = {place: i for i, place in enumerate(places)}
        links: list[list[int]] = [[] for _ in places]
        for a, b in ((position[x.source], position[x.target]) for x in self.meters if x.unmetered):
            links[a].append(b)
            links[b].append(a)
        outside, *groups = ([places[i] for i in group] for group in linked_groups(links))
        merged = {" + ".join(group): _added(self.signs[x] for x in group) for group in groups}
        if len(merged) < len(groups):
            raise InputError("A zone has the name of a merged one, as in 'a + b'. Rename it.")
        return merged, tuple(outside[1:])

    def _root(self, group: list[int]) -> NDArray[np.float64]:
        """Return F such that F Fᵀ is the group's correlation matrix, or refuse that matrix."""
        check_size(len(group), "The correlations link")
        matrix = [[self.partners[i].get(j, float(i == j)) for j in group] for i in group]
        return checked_factor(matrix, (self.meters[i].name for i in group))

    def error_factor(self) -> NDArray[np.float64]:
        """Return L, one row a meter, such that L Lᵀ is the covariance matrix of the volumes."""
        own = np.array([meter.u for meter in self.meters])
        columns = []
        for group, root in self._roots:
            shared = np.array([_shared_part(self.meters[i]) for i in group])
            own[group] = np.sqrt(np.maximum(own[group] ** 2 - shared**2, 0.0))
            columns.append(np.zeros((len(own), len(group))))
            columns[-1][group] = shared[:, None] * root
        return np.hstack([np.diag(own), *columns])

    def slip_warnings(self) -> list[str]:
        """Return warnings about what is possible but more often a slip."""
        found = [text for zone in self.signs if (text := self._zone_warning(zone))]
        largest = max(abs(meter.volume) for meter in self.meters)
        for meter, partners in zip(self.meters, self.partners, strict=True):
            if meter.u > largest > 0:
                found.append(
                    f"The huge u of {meter.name!r} weakens the χ² test. If it is unmetered, say so."
                )
            if meter.volume < 0:
                found.append(
                    f"Meter {meter.name!r} has a negative reading, which counts as water passing "
                    f"from {meter.target!r} to {meter.source!r}. If it is an outflow, give it as "
                    "positive: its two ends already set the sign."
                )
                if partners:
                    found[-1] += (
                        " Its r is that of the signed reading, so a calibration error in common "
                        "with a meter that runs forwards needs a negative r."
                    )
            if any(partners.values()) and _shared_part(meter) == 0:
                found.append(
                    f"The correlation of meter {meter.name!r} has no effect, since the meter has "
                    "no systematic uncertainty for it to apply to."
                )
        return found

    def _zone_warning(self, zone: str) -> str | None:
        # The cut-offs of likeness are our own: the stricter is for a zone with no other fault.
        signs = self.signs[zone]
        if len(set(signs.values())) == 2:
            if get_close_matches(zone.casefold(), [OUTSIDE], cutoff=0.85):
                return f"{zone!r} is taken as a zone that must balance. Did you mean {OUTSIDE!r}?"
            return None
        names = listed([self.meters[index].name for index in signs])
        missing = "outflow" if 1 in signs.values() else "inflow"
        has = f"only one meter, {names}" if len(signs) == 1 else f"no metered {missing}"
        near = get_close_matches(zone, [OUTSIDE, *(z for z in self.signs if z != zone)], 1, 0.75)
        return (
            f"Zone {zone!r} has {has}, so its net is all the water that passed, and no measure of "
            f"a loss. Add its {missing}, or write {OUTSIDE!r} if it is a source or a consumer."
            + (f" Did you mean {near[0]!r}?" if near else "")
        )


@dataclass(frozen=True)
class ZoneBalance(Displayable):
    """The balance of one zone.

    Attributes:
        inflow: The sum of the meters that point into the zone.
        outflow: The sum of those that point out of it.
        net: Inflow less outflow: the water that no meter accounts for.
        u: The standard uncertainty of ``net``.
        interval: Its 95 % interval, net ± 1.96 u.
        verdict: ``"loss"`` if the interval lies above zero, ``"gain"`` if it lies below, and
            ``"inconclusive"`` if it includes zero.
        detectable_loss: (1.96 + 1.645) u, the smallest true loss that gets the verdict
            ``"loss"`` with 95 % probability. A tight zone gets it with 2.5 % probability.
            It holds u fixed, though a new leak would raise the inflow and so u a little.
        improve: The meter whose uncertainty, if halved, would lower ``u`` most (the first, of
            equals); None if halving no single meter would lower it.
        budget: For each meter, its ``sign`` in this zone, its ``share`` of the variance and
            ``u_if_halved``. The shares add up to 1, unless ``u`` is zero; a share is negative
            where the meter's error cancels that of another.
        unit: The unit of the amounts.
    """

    inflow: float
    outflow: float
    net: float
    u: float
    interval: tuple[float, float]
    verdict: Literal["loss", "gain", "inconclusive"]
    detectable_loss: float
    improve: str | None
    budget: Mapping[str, Mapping[str, float]]
    unit: str = "m³"

    def _size(self) -> str:
        """Return the net with its share of the inflow and its interval."""
        u = self.u
        text = f"{amount(self.net, self.u)} {self.unit}"
        if self.inflow > 0:
            share = amount(100 * self.net / self.inflow, 100 * u / self.inflow or 1)
            text += f", or {share} % of the inflow"
        return f"{text} (95 % interval {span(self.interval, u)} {self.unit})"

    def _advice(self) -> tuple[str, str]:
        """Return the meter most worth improving, with its equals, and the u that it would give."""
        if self.improve is None:
            return "none alone", "—"
        best = self.budget[self.improve]["u_if_halved"]
        equals = [n for n, row in self.budget.items() if row["u_if_halved"] <= best * (1 + 1e-9)]
        return self.improve if len(equals) == 1 else listed(equals, "or", 3), amount(best, best)

    def _blocks(self) -> list[str | Table]:
        rows = [
            [
                name,
                "in" if row["sign"] > 0 else "out",
                with_minus(f"{100 * row['share']:.1f} %"),
                amount(row["u_if_halved"], self.u / 10),
            ]
            for name, row in self.budget.items()
        ]
        u = self.u
        unit = self.unit
        return [
            f"Net {self._size()}, with a standard uncertainty of {amount(u, u)} {unit}: "
            f"{_FINDINGS[self.verdict]}.",
            Table(["Meter", "Flows", "Share of variance", f"u of net if halved, {unit}"], rows),
        ]


@dataclass(frozen=True)
class NetBalance(Displayable):
    """The balances of a network.

    Attributes:
        zones: The balance of each zone, by name. Zones that unmetered streams join have one
            balance between them, under a name such as ``"a + b"``.
        network: The balance of all these together, from which meters between them drop out.
        warnings: What looks like a slip in the network, or makes the result optimistic.
        open_zones: The zones that unmetered streams join to the outside. They have no balance.
    """

    zones: Mapping[str, ZoneBalance]
    network: ZoneBalance
    warnings: tuple[str, ...]
    open_zones: tuple[str, ...] = ()

    def _blocks(self) -> list[str | Table]:
        shown = list(self.zones.items())
        unit = self.network.unit
        hidden = f"In {listed(self.open_zones)} an unmetered stream would hide any loss."
        if not shown:
            return [f"No zone can be balanced. {hidden}"]
        if len(shown) == 1:
            name, zone = shown[0]
            headline = f"In {name!r} {_FINDINGS[zone.verdict]}: the net is {zone._size()}."
        else:
            headline = self._headline()
            if self.network.budget:
                shown.append(("(all these)" if self.open_zones else "(all zones)", self.network))
        nets = [
            [
                name,
                amount(zone.inflow, zone.u),
                amount(zone.net, zone.u),
                amount(zone.u, zone.u),
                span(zone.interval, zone.u),
                "not shown" if zone.verdict == "inconclusive" else zone.verdict,
            ]
            for name, zone in shown
        ]
        limits = [[name, amount(z.detectable_loss, z.u), *z._advice()] for name, z in shown]
        sizes = [f"{x}, {unit}" for x in ("Inflow", "Net", "u", "95 % interval")]
        advice = [f"Detectable loss, {unit}", "Meter to improve", f"u then, {unit}"]
        return [
            f"{headline} {hidden}" if self.open_zones else headline,
            Table(["Zone", *sizes, "Verdict"], nets),
            Table(["Zone", *advice], limits),
            "Net is inflow less outflow. The detectable loss is the smallest that is found with "
            f"{100 * DETECTION:g} % probability, at {100 * FALSE_ALARM:g} % probability of a false "
            "alarm in each tight zone. The last column gives u with that meter's uncertainty "
            "halved.",
        ]

    def _headline(self) -> str:
        losses = [name for name, zone in self.zones.items() if zone.verdict == "loss"]
        gains = [name for name, zone in self.zones.items() if zone.verdict == "gain"]
        whole = f"the net of all is {self.network._size()}."
        if losses:
            losses.sort(key=lambda name: -self.zones[name].net)
            sizes = "; in ".join(f"{name!r}: {self.zones[name]._size()}" for name in losses[:2])
            text = f"A loss stands out from the measurement uncertainty in {sizes}."
            text += f" One also stands out in {listed(losses[2:])}." if losses[2:] else ""
        elif self.network.verdict == "loss":
            text = f"A loss stands out in the network as a whole, though in no single zone: {whole}"
        else:
            text = f"No loss stands out from the measurement uncertainty in any zone: {whole}"
        if gains:
            text += f" In {listed(gains)} {_FINDINGS['gain']}."
        return text


def net_balance(
    meters: Iterable[Meter], *, correlation: Correlation | None = None, unit: str = "m³"
) -> NetBalance:
    """Return the net volume of each zone, its uncertainty, and whether it shows a loss.

    With aᵢ = +1 for a meter into the zone and −1 for a meter out of it,

        net = Σ aᵢ Vᵢ,    u²(net) = Σ uᵢ² + 2 Σ aᵢ aⱼ rᵢⱼ sᵢ sⱼ  (over pairs),

    where s is a meter's ``shared`` uncertainty (JCGM 100, 5.2.2). These are equations (23) and
    (24) of the totalization paper, with their signs and correlations. A meter between two zones
    counts in both. The interval takes the error of the net as normal.

    Args:
        meters: The meters, with volumes over one and the same period.
        correlation: The correlation of pairs of meters, by name. Other pairs are independent.
        unit: The unit of the meters' numbers, such as ``"kg/s"``. It only labels the result.

    Raises:
        InputError: If names clash, or no errors could have these correlations.

    >>> supply = Meter("supply", "outside", "town", 1000, 12)
    >>> billed = Meter("billed", "town", "outside", 960, 5)
    >>> town = net_balance([supply, billed]).zones["town"]
    >>> town.net, town.u, town.verdict, town.improve
    (40.0, 13.0, 'loss', 'supply')
    """
    network = Topology(meters, correlation)
    zones = {name: _balance(network, signs, unit) for name, signs in network.balances.items()}
    whole = _balance(network, _added(network.balances.values()), unit)
    warnings = network.slip_warnings()
    if certain := [name for name, zone in zones.items() if zone.u == 0]:
        warnings.append(
            f"The net of {listed(certain)} has no uncertainty: its meters are declared exact, or "
            "their errors cancel exactly. Real meters do neither, so any difference at all "
            "passes for a loss or a gain."
        )
    return NetBalance(zones, whole, tuple(warnings), network.open)


def _balance(network: Topology, signs: Mapping[int, int], unit: str) -> ZoneBalance:
    """Return the balance of the meters at these positions, each with its sign aᵢ."""
    meters = network.meters
    partners = network.partners
    inflow = fsum(meters[i].volume for i, sign in signs.items() if sign > 0)
    outflow = fsum(meters[i].volume for i, sign in signs.items() if sign < 0)
    net = inflow - outflow
    if abs(net) <= ROUNDING * fsum(abs(meters[i].volume) for i in signs):
        net = 0.0

    # u²(net) = Σᵢ (uᵢ² + aᵢ sᵢ Σⱼ aⱼ rᵢⱼ sⱼ), in which each pair comes up twice.
    own = {i: meters[i].u ** 2 for i in signs}
    cross = {}
    for i, sign in signs.items():
        others = (signs.get(j, 0) * r * _shared_part(meters[j]) for j, r in partners[i].items())
        cross[i] = sign * _shared_part(meters[i]) * fsum(others)
    variance = fsum([*own.values(), *cross.values()])
    noise = 1e-15 * fsum([*own.values(), *map(abs, cross.values())])  # a few rounding errors
    variance = variance if variance > noise else 0.0
    u = sqrt(variance)

    # Halving a meter's u quarters its own term and halves both of each pair of cross terms.
    gain = {i: 0.75 * own[i] + cross[i] for i in signs}
    best = max(gain, key=gain.__getitem__, default=None)
    low, high = net - K95 * u, net + K95 * u
    return ZoneBalance(
        inflow=inflow,
        outflow=outflow,
        net=net,
        u=u,
        interval=(low, high),
        verdict="loss" if low > 0 else "gain" if high < 0 else "inconclusive",
        detectable_loss=(K95 + _K_DETECTION) * u,
        improve=meters[best].name if best is not None and gain[best] > noise else None,
        budget={
            meters[i].name: {
                "sign": sign,
                "share": (own[i] + cross[i]) / variance if variance else 0.0,
                "u_if_halved": sqrt(max(variance - gain[i], 0.0)),
            }
            for i, sign in signs.items()
        },
        unit=unit,
    )


def amount(volume: float, u: float) -> str:
    """Return a volume to the place of the second significant digit of ``u``.

    >>> amount(-12345.6, 260)
    '−12,350'
    """
    return with_minus(volume_text(volume, u))


def span(interval: tuple[float, float], u: float) -> str:
    """Return an interval, its ends rounded as by ``amount``."""
    return " to ".join(amount(end, u) for end in interval)
