"""Bivariate bicycle codes, by their polynomials."""

from __future__ import annotations

import re
from dataclasses import dataclass

from demts import limits
from demts.errors import DemtsError, require

Monomial = tuple[int, int]  # These are the powers of x and y.


@dataclass(frozen=True)
class BicycleCode:
    """A bivariate bicycle code, with H_X = [A B] and H_Z = [Bᵀ Aᵀ] on Z_l × Z_m.

    `a` and `b` are the terms of A and B, and their order sets the gate schedule. `rounds` is the default
    number of rounds, which only a built-in code has.
    """

    l: int
    m: int
    a: tuple[Monomial, ...]
    b: tuple[Monomial, ...]
    rounds: int | None = None

    @staticmethod
    def from_text(text: str) -> BicycleCode:
        """Give the code with a built-in name, or read `l,m,A,B` such as `12,6,x^3+y+y^2,y^3+x+x^2`."""
        if text in CODES:
            return CODES[text]
        match = re.fullmatch(r"(\d{1,9}),(\d{1,9}),([^,]+),([^,]+)", text.replace(" ", ""))
        if not match:
            raise DemtsError(
                f"unknown code {text!r}: choose from {', '.join(CODES)}, or give l,m,A,B "
                "as in 12,6,x^3+y+y^2,y^3+x+x^2"
            )
        l, m = int(match[1]), int(match[2])
        limits.within("the number of qubits (4·l·m)", 4 * l * m, limits.QUBITS, least=4)
        return BicycleCode(l, m, _polynomial(match[3], l, m), _polynomial(match[4], l, m))


def _polynomial(text: str, l: int, m: int) -> tuple[Monomial, ...]:
    factor = r"([xy])(?:\^?(-?\d{1,9}))?"
    terms = []
    for term in text.lower().replace("**", "^").split("+"):
        require(re.fullmatch(rf"1|({factor}\*?)+", term), f"cannot read the term {term!r} in {text!r}")
        powers = re.findall(factor, term)
        x, y = (sum(int(power or 1) for name, power in powers if name == axis) for axis in "xy")
        terms.append((x % l, y % m))
    require(len(set(terms)) == len(terms), f"two terms of {text!r} are equal when l = {l} and m = {m}")
    return tuple(terms)


# Several of the built-in codes share A = x³ + y + y² and B = y³ + x + x².
_A, _B = ((3, 0), (0, 1), (0, 2)), ((0, 3), (1, 0), (2, 0))
# The built-in codes are named after their numbers of data qubits. `docs/inputs.md` has their polynomials.
CODES = {
    "bb72": BicycleCode(6, 6, _A, _B, 6),
    "bb90": BicycleCode(15, 3, ((9, 0), (0, 1), (0, 2)), ((0, 0), (2, 0), (7, 0)), 10),
    "bb108": BicycleCode(9, 6, _A, _B, 10),
    "bb144": BicycleCode(12, 6, _A, _B, 12),
    "bb288": BicycleCode(12, 12, ((3, 0), (0, 2), (0, 7)), _B, 18),
}
