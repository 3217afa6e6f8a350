"""The net volume of each zone, and what can be concluded from it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from math import fsum, sqrt
from statistics import NormalDist
from typing import Literal

from helpers._display import Displayable, Table, listed
from helpers.flow.balance._network import (
    OUTSIDE,
    ROUNDING,
    Correlation,
    Meter,
    Topology,
    shared_part,
)
from helpers.flow.balance._text import amount, span

FALSE_ALARM = 0.025  # the part of the distribution that lies above a 95 % interval
DETECTION = 0.95
K = NormalDist().inv_cdf(1 - FALSE_ALARM)
_K_DETECTION = NormalDist().inv_cdf(DETECTION)

_VERDICTS = {"loss": "loss", "gain": "gain", "inconclusive": "not shown"}


@dataclass(frozen=True)
class ZoneBalance(Displayable):
    """The balance of one zone. Volumes are in m³.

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

    def _finding(self) -> str:
        if self.verdict == "loss":
            return "a loss stands out from the measurement uncertainty"
        if self.verdict == "gain":
            return (
                "more water leaves than enters, beyond the measurement uncertainty, so a meter "
                "is wrong or an inflow is missing"
            )
        return "no loss stands out from the measurement uncertainty"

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
                f"{100 * row['share']:.1f} %".replace("-", "−"),
                amount(row["u_if_halved"], self.u / 10),
            ]
            for name, row in self.budget.items()
        ]
        return [
            f"Net {amount(self.net, self.u)} ± {amount(self.u, self.u)} m³ (standard uncertainty), "
            f"95 % interval {span(self.interval, self.u)} m³: {self._finding()}.",
            Table(["Meter", "Flows", "Share of variance", "u of net if halved, m³"], rows),
        ]


@dataclass(frozen=True)
class NetBalance(Displayable):
    """The balances of a network.

    Attributes:
        zones: The balance of each zone, by name.
        network: The balance of all zones together, from which meters between zones drop out.
        warnings: What looks like a slip in the network, or makes the result optimistic.
    """

    zones: Mapping[str, ZoneBalance]
    network: ZoneBalance
    warnings: tuple[str, ...]

    def _summary(self) -> list[str | Table]:
        shown = list(self.zones.items())
        if len(shown) == 1:
            name, zone = shown[0]
            headline = f"In {name!r} {zone._finding()}."
        else:
            headline = self._headline()
            if self.network.budget:
                shown.append(("(all zones)", self.network))
        nets = [
            [
                name,
                amount(zone.inflow, zone.u),
                amount(zone.net, zone.u),
                amount(zone.u, zone.u),
                span(zone.interval, zone.u),
                _VERDICTS[zone.verdict],
            ]
            for name, zone in shown
        ]
        limits = [[name, amount(z.detectable_loss, z.u), *z._advice()] for name, z in shown]
        return [
            headline,
            Table(["Zone", "Inflow, m³", "Net, m³", "u, m³", "95 % interval, m³", "Verdict"], nets),
            Table(["Zone", "Detectable loss, m³", "Meter to improve", "u then, m³"], limits),
            "Net is inflow less outflow. The detectable loss is the smallest that is found with "
            f"{100 * DETECTION:g} % probability, at {100 * FALSE_ALARM:g} % probability of a false "
            "alarm in each tight zone. The last column gives u with that meter's uncertainty "
            "halved.",
        ]

    def _headline(self) -> str:
        losses = [name for name, zone in self.zones.items() if zone.verdict == "loss"]
        gains = [name for name, zone in self.zones.items() if zone.verdict == "gain"]
        if losses:
            text = f"A loss stands out from the measurement uncertainty in {listed(losses)}."
        elif self.network.verdict == "loss":
            text = "A loss stands out in the network as a whole, though in no single zone."
        else:
            text = "No loss stands out from the measurement uncertainty in any zone."
        if gains:
            text += f" In {listed(gains)} {self.zones[gains[0]]._finding()}."
        return text

    def _blocks(self) -> list[str | Table]:
        return self._summary()


def net_balance(meters: Iterable[Meter], *, correlation: Correlation | None = None) -> NetBalance:
    """Return the net volume of each zone, its uncertainty, and whether it shows a loss.

    With aᵢ = +1 for a meter into the zone and −1 for a meter out of it,

        net = Σ aᵢ Vᵢ,    u²(net) = Σ uᵢ² + 2 Σ aᵢ aⱼ rᵢⱼ sᵢ sⱼ  (over pairs),

    where s is a meter's ``shared`` uncertainty (JCGM 100, 5.2.2). These are equations (23) and
    (24) of the totalization paper, with their signs and correlations. A meter between two zones
    counts in both. The interval takes the error of the net as normal.

    Args:
        meters: The meters, with volumes in m³ over one and the same period.
        correlation: The correlation of pairs of meters, by name. Other pairs are independent.

    Raises:
        InputError: If names clash, or no errors could have these correlations.

    >>> supply = Meter("supply", "outside", "town", 1000, 12)
    >>> billed = Meter("billed", "town", "outside", 960, 5)
    >>> town = net_balance([supply, billed]).zones["town"]
    >>> town.net, town.u, town.verdict, town.improve
    (40.0, 13.0, 'loss', 'supply')
    """
    network = Topology(meters, correlation)
    zones = {name: _balance(network, signs) for name, signs in network.signs.items()}
    boundary = {
        index: 1 if meter.source == OUTSIDE else -1
        for index, meter in enumerate(network.meters)
        if OUTSIDE in (meter.source, meter.target)
    }
    warnings = network.doubts()
    if certain := [name for name, zone in zones.items() if zone.u == 0]:
        warnings.append(
            f"The net of {listed(certain)} has no uncertainty: its meters are declared exact, or "
            "their errors cancel exactly. Real meters do neither, so any difference at all "
            "passes for a loss or a gain."
        )
    return NetBalance(zones, _balance(network, boundary), tuple(warnings))


def _balance(network: Topology, signs: Mapping[int, int]) -> ZoneBalance:
    meters = network.meters
    inflow = fsum(meters[i].volume for i, sign in signs.items() if sign > 0)
    outflow = fsum(meters[i].volume for i, sign in signs.items() if sign < 0)
    net = inflow - outflow
    if abs(net) <= ROUNDING * fsum(abs(meters[i].volume) for i in signs):
        net = 0.0

    own = {i: meters[i].u ** 2 for i in signs}
    cross = {
        i: (sign * shared_part(meters[i]))
        * fsum(signs.get(j, 0) * r * shared_part(meters[j]) for j, r in network.partners[i].items())
        for i, sign in signs.items()
    }
    variance = fsum([*own.values(), *cross.values()])
    noise = 1e-15 * fsum([*own.values(), *map(abs, cross.values())])
    variance = variance if variance > noise else 0.0
    u = sqrt(variance)

    # Halving a meter's u quarters its own term and halves both of each pair of cross terms.
    gain = {i: 0.75 * own[i] + cross[i] for i in signs}
    best = max(gain, key=gain.__getitem__, default=None)
    low, high = net - K * u, net + K * u
    return ZoneBalance(
        inflow=inflow,
        outflow=outflow,
        net=net,
        u=u,
        interval=(low, high),
        verdict="loss" if low > 0 else "gain" if high < 0 else "inconclusive",
        detectable_loss=(K + _K_DETECTION) * u,
        improve=meters[best].name if best is not None and gain[best] > noise else None,
        budget={
            meters[i].name: {
                "sign": sign,
                "share": (own[i] + cross[i]) / variance if variance else 0.0,
                "u_if_halved": sqrt(max(variance - gain[i], 0.0)),
            }
            for i, sign in signs.items()
        },
    )
