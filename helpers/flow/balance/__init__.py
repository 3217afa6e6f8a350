"""Water balances: the net volume of each zone of a network, and reconciliation of its meters."""

from helpers.flow.balance._net_balance import OUTSIDE, Meter, NetBalance, ZoneBalance, net_balance
from helpers.flow.balance._net_balance import amount as amount
from helpers.flow.balance._net_balance import span as span
from helpers.flow.balance._reconcile import Explanation, Reconciliation, reconcile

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
