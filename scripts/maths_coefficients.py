"""Fit the polynomials and rational functions of the vector maths.

Run `python scripts/maths_coefficients.py` to rewrite rust/core/src/maths/coefficients.rs.
"""

import subprocess
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import mpmath as mp

mp.mp.dps = 100

TARGET = Path(__file__).parents[1] / "rust/core/src/maths/coefficients.rs"
NODES = 90
ROUNDS = 14

Function = Callable[[mp.mpf], mp.mpf]


@dataclass
class Fit:
    """A near-minimax P/Q, with Q(0) = 1, for `function` on [low, high]."""

    name: str
    doc: str
    function: Function
    low: float
    high: float
    numerator: int
    """The count of coefficients in P."""
    denominator: int = 1
    scale: Function | None = None
    """What the error is measured against, if not the function itself."""
    pole: float | None = None
    """Nodes are spaced by the logarithm of their distance from here."""
    constant: float | None = None
    """P(0), where it must be exact."""

    def nodes(self, count: int) -> list[mp.mpf]:
        shares = [(1 - mp.cospi(mp.mpf(2 * i + 1) / (2 * count))) / 2 for i in range(count)]
        if self.pole is None:
            return [self.low + (self.high - self.low) * share for share in shares]
        near, far = mp.mpf(self.low - self.pole), self.high - self.pole
        return [self.pole + near * (far / near) ** share for share in shares]

    def points(self, count: int) -> list[tuple[mp.mpf, mp.mpf, mp.mpf]]:
        values = [(x, self.function(x)) for x in self.nodes(count)]
        return [(x, y, self.scale(x) if self.scale else y) for x, y in values]

    def solve(self) -> tuple[list[float], list[float]]:
        """Least squares on P - fQ, reweighted by 1/Q and by Lawson's rule for the minimax."""
        points = self.points(NODES)
        fixed = {} if self.constant is None else {0: self.constant}
        emphasis, q = [mp.mpf(1)] * NODES, [mp.mpf(1)]
        for step in range(ROUNDS):
            rows = [
                [mp.sqrt(weight) / (scale * horner(q, x)) * term for term in self.terms(x, y)]
                for (x, y, scale), weight in zip(points, emphasis, strict=True)
            ]
            columns = list(zip(*rows, strict=True))
            gram = [[mp.fdot(a, b) for b in columns] for a in columns]
            p, q = self.split(least_squares(gram, fixed))
            if step >= 3:
                emphasis = [w * e for w, e in zip(emphasis, errors(p, q, points), strict=True)]
        # Rounding one coefficient at a time lets the others make up for it.
        for index in range(len(gram) - 1):
            fixed[index] = float(least_squares(gram, fixed)[index])
        p, q = self.split([fixed[index] for index in range(len(fixed))])
        return p, q

    def terms(self, x: mp.mpf, y: mp.mpf) -> list[mp.mpf]:
        upper = [x**k for k in range(self.numerator)]
        return [*upper, *(-y * x**k for k in range(1, self.denominator)), y]

    def split(self, unknowns: list[mp.mpf]) -> tuple[list[mp.mpf], list[mp.mpf]]:
        return unknowns[: self.numerator], [1.0, *unknowns[self.numerator :]]

    def rust(self) -> str:
        p, q = self.solve()
        error = float(max(errors(p, q, self.points(2 * NODES))))
        print(f"{self.name}: error {error:.1e}")
        if self.denominator == 1:
            kind, value = f"[f64; {len(p)}]", f"{p}"
        else:
            kind, value = f"([f64; {len(p)}], [f64; {len(q)}])", f"({p}, {q})"
        return (
            f"/// {self.doc}, on [{self.low:.4g}, {self.high:.4g}]. Error {error:.1e}.\n"
            f"pub const {self.name}: {kind} = {value};\n"
        )


def horner(coefficients, x):
    return mp.fsum(c * x**k for k, c in enumerate(coefficients))


def errors(p, q, points):
    return [abs((horner(p, x) / horner(q, x) - y) / scale) for x, y, scale in points]


def least_squares(gram, fixed):
    """Solve normal equations, whose last column is the right side, with some unknowns fixed."""
    free = [i for i in range(len(gram) - 1) if i not in fixed]
    right = [gram[i][-1] - mp.fsum(gram[i][j] * c for j, c in fixed.items()) for i in free]
    solution = mp.lu_solve([[gram[i][j] for j in free] for i in free], right)
    known = dict(zip(free, solution, strict=True)) | fixed
    return [known[i] for i in range(len(known))]


def of_square(function: Function) -> Function:
    return lambda z: function(mp.sqrt(z))


def upper_quantile(w: mp.mpf) -> mp.mpf:
    """The z that a standard normal exceeds with probability exp(-w)."""
    return mp.findroot(lambda z: mp.log(mp.ncdf(-z)) + w, mp.sqrt(2 * w), solver="newton")


def central_quantile(t: mp.mpf) -> mp.mpf:
    q = mp.sqrt(0.25 - t)
    return mp.sqrt(2) * mp.erfinv(2 * q) / q


def fits() -> Iterator[Fit]:
    r = 0.3466
    yield Fit(
        "EXP", "(eʳ - 1 - r)/r²", lambda r: (mp.expm1(r) - r) / r**2, -r, r, 10,
        scale=lambda r: mp.exp(r) / r**2,
    )  # fmt: skip
    yield Fit(
        "EXPM1", "(eʳ - 1 - r)/r²", lambda r: (mp.expm1(r) - r) / r**2, -r, r, 11,
        scale=lambda r: mp.expm1(r) / r**2,
    )  # fmt: skip
    yield Fit(
        "LOG", "(2 atanh s - 2s)/s³ in s²", of_square(lambda s: 2 * (mp.atanh(s) - s) / s**3),
        0, 0.02944, 7, scale=lambda z: 2 / z,
    )  # fmt: skip
    yield Fit(
        "POW_LOG", "(2 atanh(s/2) - s - s³/12)/s⁵ in s²",
        of_square(lambda s: (2 * mp.atanh(s / 2) - s - s**3 / 12) / s**5),
        0, 0.11776, 8, scale=lambda z: z**-2,
    )  # fmt: skip
    yield Fit(
        "SIN", "(sin r - r)/r³ in r²", of_square(lambda r: (mp.sin(r) - r) / r**3),
        0, 0.617, 6, scale=lambda z: 1 / z,
    )  # fmt: skip
    yield Fit(
        "COS", "(cos r - 1)/r² in r²", of_square(lambda r: (mp.cos(r) - 1) / r**2),
        0, 0.617, 7, scale=lambda z: 1 / z,
    )  # fmt: skip
    yield Fit(
        "ERF", "erf(x)/x - 1 in x²", of_square(lambda x: mp.erf(x) / x - 1),
        0, 1, 12, scale=lambda z: 1,
    )  # fmt: skip
    yield Fit(
        "ERFC", "exp(x²) erfc x", lambda x: mp.exp(x**2) * mp.erfc(x),
        0, 28, 10, 11, pole=-2, constant=1.0,
    )  # fmt: skip
    yield Fit(
        "NORMAL_TAIL", "exp(x²/2) Φ(-x)", lambda x: mp.exp(x**2 / 2) * mp.ncdf(-x),
        0, 39, 10, 11, pole=-3, constant=0.5,
    )  # fmt: skip
    yield Fit(
        "QUANTILE_CENTRE", "Φ⁻¹(p)/(p - ½) in p(1 - p)", central_quantile,
        63 / 64**2, 0.25, 11, 11, pole=0,
    )  # fmt: skip
    yield Fit(
        "QUANTILE_TAIL", "-Φ⁻¹(p) in -ln 32p", lambda w: upper_quantile(w + mp.log(32)),
        0.69, 33.3, 11, 10, pole=-3,
    )  # fmt: skip
    yield Fit(
        "QUANTILE_FAR", "s + Φ⁻¹(p) in s = √(-2 ln p)", lambda s: s - upper_quantile(s**2 / 2),
        8.5, 38.6, 8, 8, scale=lambda s: s, pole=0,
    )  # fmt: skip


def parts(name: str, doc: str, value: mp.mpf, bits: list[int]) -> str:
    """A constant as a sum of doubles with the given counts of significant bits."""
    terms = []
    for precision in bits:
        with mp.workprec(precision):
            terms.append(float(+value))
        value -= terms[-1]
    return f"/// {doc}.\npub const {name}: [f64; {len(terms)}] = {terms};\n"


def main() -> None:
    header = (
        "//! Written by `scripts/maths_coefficients.py`: change that, not this.\n//!\n"
        "//! Coefficients run from the constant term up, and a pair is a numerator and a\n"
        "//! denominator. Errors are relative to the function that the fit serves.\n\n"
        "#![allow(clippy::approx_constant)]\n"
    )
    items = [
        parts("LN_2", "ln 2, as a sum", mp.log(2), [53, 53]),
        parts("LN_2_SHORT", "ln 2; any exponent times the head is exact", mp.log(2), [42, 53]),
        parts("LOG10_2", "log₁₀ 2, as a sum", mp.log10(2), [53, 53]),
        parts("HALF_PI", "π/2, as a sum", mp.pi / 2, [53, 53, 53]),
        parts("TWELFTH", "1/12, as a sum", mp.mpf(1) / 12, [53, 53]),
        *(fit.rust() for fit in fits()),
    ]
    TARGET.write_text("\n".join([header, *items]), encoding="utf-8")
    subprocess.run(["rustfmt", "--edition", "2024", TARGET], check=True)


if __name__ == "__main__":
    main()
