from collections.abc import Callable, Sequence
from typing import Any, Literal, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Kind: TypeAlias = Literal["uniform", "complement", "normal", "exponential"]

__version__: str

def simd_levels() -> list[str]:
    """The SIMD levels that this processor can run, lowest first."""

def simd_level() -> str:
    """The level in use: the best one, unless the variable VARRED_SIMD names a lower one."""

def apply(op: str, *operands: _Floats) -> _Floats:
    """One elementwise operation of the tape, on contiguous 1-d arrays of one length."""

def apply_scalar(op: str, *operands: float) -> float:
    """One elementwise operation of the tape, on numbers."""

@final
class Table:
    """A piecewise polynomial.

    Piece i serves breaks[i - 1] <= x < breaks[i], and the two outer pieces have no end. Its value
    is the sum of coefficients[i, j] * (x - origins[i])**j. NaN gives NaN.
    """

    def __new__(cls, breaks: _Floats, origins: _Floats, coefficients: _Floats) -> Table: ...
    @property
    def breaks(self) -> _Floats: ...
    @property
    def origins(self) -> _Floats: ...
    @property
    def coefficients(self) -> _Floats: ...
    def at(self, x: float) -> float: ...
    def __call__(self, x: _Floats) -> _Floats: ...

@final
class Block:
    """The points of some samples, lent to a callback kernel for the length of one call."""

    @property
    def lanes(self) -> int: ...
    def draw(self, kind: _Kind, first: int, count: int) -> _Floats:
        """Coordinates first, first + 1, ... of every sample, in shape (count, lanes)."""

@final
class Kernel:
    """A function from a sample's coordinates to its output columns."""

    @staticmethod
    def tape(nodes: Sequence[tuple[str, tuple[int, ...], Any]], outputs: Sequence[int]) -> Kernel:
        """Compile the nodes of a `varred._graph.Graph`."""

    @staticmethod
    def callback(function: Callable[[Block], _Floats], outputs: int) -> Kernel:
        """A kernel that calls `function`, on the caller's thread, for (outputs, lanes) values."""

    @property
    def outputs(self) -> int: ...
    @property
    def coordinates(self) -> list[int]:
        """The coordinates that the outputs depend on, ascending. A callback declares none."""

    @property
    def cost(self) -> tuple[float, float]:
        """Rough nanoseconds for a sample's draws and for the rest, from a count of operations."""

    @property
    def constants(self) -> list[bool]:
        """For each output, whether it is known not to depend on any draw."""

    def evaluate(
        self,
        coordinates: Sequence[int],
        values: _Floats,
        *,
        normal: bool = False,
        seed: int = 0,
        stream: int = 0,
    ) -> _Floats:
        """The outputs at given points, in shape (outputs, samples), NaN and infinities included.

        `values` has a row for each of `coordinates`, of uniforms or of normal scores. Any other
        coordinate comes from the stream: with no rows, these are the samples of a crude run.
        """
