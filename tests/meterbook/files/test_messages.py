"""Refusals and warnings carry the options that they name, for each front end to word."""

import pickle

import pytest

from helpers import InputError
from meterbook._messages import Message, as_keys, message_of


def test_a_refusal_carries_its_option(read):
    with pytest.raises(InputError) as caught:
        read("time,flow (L/s)\n03/04/2024 10:00,1\n03/04/2024 11:00,2\n")
    error = pickle.loads(pickle.dumps(caught.value))
    assert message_of(error).options == ("date_order",)
    assert str(error).endswith("Give date_order (--date-order) as dmy or mdy.")
    assert as_keys(error).endswith("Give date_order as dmy or mdy.")
    assert as_keys(error, flags=["date_order"]) == str(error)


def test_a_warning_carries_its_option_and_keeps_the_users_text(read):
    name = "Q {0} {} (--x) [L/s]"
    (warning,) = read(f"time,{name}\n2024-03-13,1\n2024-03-14,9999\n2024-03-15,2\n").warnings
    assert warning.endswith("name it with missing (--missing).")
    assert as_keys(warning).endswith("name it with missing.")
    assert name in warning and name in as_keys(warning)


def test_messages_join_into_one():
    both = Message("Give {}.", "unit") + " " + Message("Give {}.", "depth.column")
    assert both == "Give unit (--unit). Give depth.column."
    assert both.options == ("unit", "depth.column")
    assert as_keys(InputError("Plain {text}.")) == "Plain {text}."
