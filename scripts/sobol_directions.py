"""Writes rust/core/src/points/joe_kuo.bin from the direction numbers that SciPy ships.

They are Joe and Kuo's set new-joe-kuo-6.21201; LICENSE-JOE-KUO holds their notice. Each dimension
is a little-endian record of 22 bytes. Its first 19 bits are the primitive polynomial. The initial
numbers m_1, m_2, ... follow; m_k is odd and below 2**k, so it takes the k - 1 bits above its last.
"""

from importlib.resources import files
from pathlib import Path

import numpy as np

TARGET = Path(__file__).parents[1] / "rust/core/src/points/joe_kuo.bin"


def record(polynomial: int, initial: list[int]) -> bytes:
    bits, used = polynomial, 19
    for width, m in enumerate(initial[: polynomial.bit_length() - 1]):
        assert m % 2 == 1
        assert m >> 1 < 2**width
        bits |= m >> 1 << used
        used += width
    return bits.to_bytes(22, "little")


def main() -> None:
    with np.load(str(files("scipy.stats") / "_sobol_direction_numbers.npz")) as table:
        TARGET.write_bytes(b"".join(map(record, table["poly"].tolist(), table["vinit"].tolist())))


if __name__ == "__main__":
    main()
