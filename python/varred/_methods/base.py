"""What a method is."""

import enum
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

from varred._sampling.context import Context
from varred._sampling.design import Design


class Role(enum.IntEnum):
    """The part of a design that a method sets. Methods are applied in this order."""

    MODEL = enum.auto()
    MAP = enum.auto()
    PAIRING = enum.auto()
    POINTS = enum.auto()
    CHOICE = enum.auto()
    """Sets the map, the pairing and the points."""


class Method(ABC):
    """A variance reduction method. It knows nothing of engines, threads or stopping."""

    role: ClassVar[Role]

    @property
    @abstractmethod
    def name(self) -> str:
        """Its snake-case name."""

    @property
    def natural_budget(self) -> int | None:
        """The `n` that its settings imply, for a call that gives none."""
        return None

    @abstractmethod
    def apply(self, design: Design, context: Context) -> Design:
        """The design with this method added. Whatever it learns, it learns here on a pilot."""


def applied(design: Design, methods: Iterable[Method], context: Context) -> Design:
    """The design with the methods added, and listed in `Design.methods`."""
    for method in methods:
        listed = design.methods
        design = method.apply(design, context)
        # A method that picks others has listed them in its place.
        if design.methods is listed:
            design = design.but(methods=(*listed, method))
    return design


class Choice(str):
    """The name of some methods, as in "antithetic+stratified".

    It remembers their settings, so as the `method` of another call it means exactly the same.
    """

    methods: tuple[Method, ...]

    def __new__(cls, methods: tuple[Method, ...]) -> "Choice":
        choice = super().__new__(cls, "+".join(method.name for method in methods))
        choice.methods = methods
        return choice

    def __reduce__(self) -> tuple[type, tuple[tuple[Method, ...]]]:
        return Choice, (self.methods,)
