"""Messages that carry the options they name, so that each front end can word them."""

from collections.abc import Container

from helpers.errors import InputError


class Message(str):
    """The text of an error, note or warning that names options, one for each ``{}``.

    As a string it gives each option both as a keyword and as a flag; ``as_keys`` words it for a
    description. Add other text, and always a user's, with ``+``: an f-string drops the options.

    >>> message = "Unclear {date}. " + Message("Give {} or {}.", "date_order", "timezone")
    >>> message, message.options[0]
    ('Unclear {date}. Give date_order (--date-order) or timezone (--timezone).', 'date_order')
    >>> as_keys(InputError(message), flags=["timezone"])
    'Unclear {date}. Give date_order or timezone (--timezone).'
    """

    template: str
    options: tuple[str, ...]

    def __new__(cls, template: str, *options: str) -> "Message":
        self = super().__new__(cls, template.format(*map(_with_flag, options)))
        self.template = template
        self.options = options
        return self

    def __reduce__(self) -> tuple[type, tuple[str, ...]]:
        return Message, (self.template, *self.options)

    def __add__(self, other: str) -> "Message":
        more = message_of(other)
        return Message(self.template + more.template, *self.options, *more.options)

    def __radd__(self, other: str) -> "Message":
        return message_of(other) + self


class Unread(str):
    """A note of columns or sheets that were left unread, which another reader may have taken."""


def message_of(source: str | InputError) -> Message:
    """Return a text or an error's message, with the options that it carries, if any."""
    text = source.args[0] if isinstance(source, InputError) else source
    if isinstance(text, Message):
        return text
    return Message(text.replace("{", "{{").replace("}", "}}"))


def _with_flag(option: str) -> str:
    """A key within a table, such as ``depth.unit``, has no flag. A value may follow a space."""
    if "." in option:
        return option
    flag = "--" + option.replace("_", "-")
    return f"{_as_key(option)} ({flag})"


def _as_key(option: str) -> str:
    key, _, value = option.partition(" ")
    return f'{key} = "{value}"' if value else key


OR_BY = Message(", or total each with {}", "by")  # which only a balance's description has


def as_keys(source: str | InputError, flags: Container[str] = (), *, has_by: bool = False) -> str:
    """Word a message for a job whose options are keys of a description, except its ``flags``."""
    message = message_of(source)
    template = message.template if has_by else message.template.replace(OR_BY.template, "")
    options = [option for option in message.options if has_by or option != "by"]
    worded = [_with_flag(option) if option in flags else _as_key(option) for option in options]
    return template.format(*worded)
