"""Numbers as a reader sees them. Each language's style is data: the entries `number_`."""

import math
import re
from typing import NamedTuple

MISSING = "–"
_LIKE_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}\.\d{3}(?!\d)")


class NumberStyle(NamedTuple):
    """Writes numbers with one language's marks."""

    decimal_mark: str
    thousands_mark: str
    percent_sign: str  # with any space before it

    def restyled(self, text: str) -> str:
        """A number as Python formats it, such as "1,234.5" or "17.4%", with this style's marks.

        A space parts thousands for readers who differ on the decimal mark. For them 1.234 is
        written 1.2340, which cannot be thousands.
        """
        if self.thousands_mark.isspace():
            text = _LIKE_THOUSANDS.sub(r"\g<0>0", text)
        marks = {".": self.decimal_mark, ",": self.thousands_mark, "%": self.percent_sign}
        return text.translate(str.maketrans(marks))

    def fixed(self, value: float, decimals: int) -> str:
        return self.restyled(f"{value:z,.{decimals}f}").replace("-", "−")

    def number(self, value: float, like: float | None = None) -> str:
        """At least three digits. `like` is a column's largest number, which sets its decimals."""
        if not math.isfinite(value):
            return MISSING
        decimals = decimals_for(like or value)
        is_lost = value and not round(value, decimals)
        return self.fixed(value, decimals_for(value) if is_lost else decimals)

    def shortest(self, value: float) -> str:
        """With no trailing zeros: for ticks, counts and limits."""
        if not math.isfinite(value):
            return MISSING
        return self.fixed(value, len(f"{value:.9f}".rstrip("0").partition(".")[2]))

    def percent(self, share: float) -> str:
        """Only a share of exactly 0 or 1 reads as none or all."""
        if not math.isfinite(share):
            return MISSING
        if 0 < share < 0.001:
            return self.restyled("<0.1%")
        if 0.999 < share < 1:
            return self.restyled(">99.9%")
        return self.fixed(100 * share, 1) + self.percent_sign


def decimals_for(value: float) -> int:
    """How many give a value at least three digits."""
    size = abs(value)
    if size >= 1 or size == 0:
        return 0 if size >= 1000 else 1 if size >= 100 else 2
    return min(2 - math.floor(math.log10(size)), 8)
