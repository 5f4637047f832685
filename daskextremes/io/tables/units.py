"""Units and multipliers, as headers state them."""

import re
from dataclasses import dataclass

_UNIT = (
    r"(?:°|&#176;|deg(?:rees?)? ?|graden )(?:C(?:elsius)?|F(?:ahrenheit)?)"
    r"|m[3³]/s|m\^3/s|[mck]?m(?:/(?:s|hr?|d|day))?"
    r"|(?:milli|centi)?met(?:er|re)s?|inch(?:es)?|f(?:ee)?t|cfs|l/s|hPa|W/m2|oktas|degrees|hours|C"
)
_FRACTION = r"0[.,]0*1|1/10+|tenths(?: of(?: an?)?)?|hundredths(?: of(?: an?)?)?"
_STATED = re.compile(
    rf"(?:\b(?:in|en) |[(\[]) ?(?:({_FRACTION})|1)? ?({_UNIT})(?![\w/])", re.IGNORECASE
)


@dataclass(frozen=True)
class Scale:
    """Stored numbers over `divisor` are in `units`."""

    units: str | None = None
    divisor: float = 1
    if_whole: bool = False  # "in 0.1 mm" may also give the precision of numbers that are in mm

    @classmethod
    def of_units(cls, units: str) -> "Scale":
        """From units alone, which stay as they are written unless they hold a multiplier."""
        scale = scale_in(f"({units})")
        return scale if scale.divisor != 1 else cls(units)


def scale_in(text: str) -> Scale:
    """From prose such as ``daily amount in 0.1 mm``, or ``sea level (m)``."""
    if not (stated := _STATED.search(text)):
        return Scale()
    fraction, units = (stated[1] or "1").lower(), stated[2]
    if fraction[0] in "th":
        divisor = 10 if fraction[0] == "t" else 100
    else:
        divisor = 10 ** fraction.count("0")  # 0.01 and 1/100 both have two
    celsius = re.search(r"(^|\W|deg)c(elsius)?$", units, re.IGNORECASE)
    return Scale("degC" if celsius else units, divisor, True)
