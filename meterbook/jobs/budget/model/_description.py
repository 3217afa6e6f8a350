"""The keys of a budget's description."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from meterbook.files import Description
from meterbook.jobs._input import Heading


def _table(key: str) -> BeforeValidator:
    return BeforeValidator(lambda given: given if isinstance(given, dict) else {key: given})


class Component(Description):
    """One part of an input's uncertainty."""

    u: str | float
    """Its size, such as '2 mm', '1 %', '4 mm k=2' or '0.5 mm rectangular'. A limit may also be
    'triangular' or 'arcsine'."""
    name: str = ""
    """Its row in the budget."""
    dof: float | None = Field(None, ge=1)
    """Its degrees of freedom, if they are not infinite."""


class Input(Description):
    """A quantity in the model."""

    value: str | float | None = None
    """Its estimate, such as '300 s'. A pure number is bare."""
    readings: tuple[float, ...] = ()
    """Or repeated readings, whose mean is the estimate and whose scatter is a component."""
    unit: str = ""
    """The unit of numbers that are written without one."""
    u: Annotated[
        tuple[Annotated[Component, _table("u")], ...],
        BeforeValidator(lambda given: given if isinstance(given, list) else [given]),
    ] = ()
    """Its uncertainty, or a list of components, each a text or a table. Without any, the input is
    a constant."""
    dof: float | None = Field(None, ge=1)
    """The degrees of freedom of a single u."""


class Correlation(Description):
    """The correlation of inputs."""

    inputs: tuple[str, ...] = Field(min_length=2)
    """Two names, or more if every pair has the same correlation."""
    r: float = Field(ge=-1, le=1)
    """The correlation of their whole errors."""


class Stated(Description):
    """What the audited document prints, as text, since its digits set the tolerance."""

    value: str | None = None
    """The result. It may have a unit of its own, as may u, U and floor."""
    u: str | None = None
    """Its standard uncertainty."""
    U: str | None = None
    """Its expanded uncertainty. Like u, it may be in % of the result."""
    k: str | None = None
    """The coverage factor."""
    p: str | None = None
    """The coverage probability that is claimed, in per cent."""
    dof: str | None = None
    """The effective degrees of freedom."""
    floor: str | None = None
    """The laboratory's best capability, if it reports no U below that."""


class Equation(Heading):
    """The description that ``meterbook budget`` reads."""

    model: str
    """Lines of the form name = arithmetic. The last is the result."""
    unit: str = ""
    """The unit of the result and of what is stated. By default SI."""
    input: dict[str, Annotated[Input, _table("value")]]
    """The inputs, by their names in the model."""
    correlation: tuple[Correlation, ...] = ()
    """One table for each correlation."""
    stated: Stated | None = None
    """The numbers to check."""
