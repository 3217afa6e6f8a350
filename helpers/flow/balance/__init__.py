"""Water balances: the net volume of each zone of a network, and reconciliation of its meters."""

from helpers.flow.balance._network import OUTSIDE, Meter
from helpers.flow.balance._reconcile import Explanation, Reconciliation, reconcile
from helpers.flow.balance._text import amount as amount
from helpers.flow.balance._text import span as span
from helpers.flow.balance._zones import NetBalance, ZoneBalance, net_balance

__all__ = [
    "OUTSIDE",
    "Explanation",
    "Meter",
    "NetBalance",
    "Reconciliation",
    "ZoneBalance",
    "net_balance",
    "reconcile",
]
