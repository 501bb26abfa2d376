"""Numbers as people and spreadsheets spell them."""

from __future__ import annotations

import math
import re

_SPELLINGS = str.maketrans(
    dict.fromkeys("\u2212\u2012\u2013\u2014\ufe63\uff0d", "-")
    | dict.fromkeys("\u00a0\u2009\u202f\u2007", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff")
    | {"\u2019": "'", "\uff0e": ".", "\uff05": "%", "\uff0b": "+"}
    | {chr(0xFF10 + digit): str(digit) for digit in range(10)}
)
_SIGNS = r"(?:R|US|CA?|AU?|NZ|HK|MX)?[$]|[€£¥￥₹₽₩₺₴₪฿]"
_NAMES = r"zł|Kč|kr\.?|Ft|lei|руб\.?|р\.|грн\.?|円|元|원"
_CURRENCY = re.compile(rf"^([-+(]?) *(?:{_SIGNS}) *| *(?:{_SIGNS}|{_NAMES})(?=\)?$)")
# `USD 10` may be a label, so a code counts only beside an amount with cents.
_CODES = r"CHF|EUR|USD|GBP|SEK|NOK|DKK|PLN|kr\.?|Fr\."
_CODED = re.compile(rf"^(?:{_CODES}) +(?=.*[.,]\d\d$)|(?<=[.,]\d\d) +(?:{_CODES})$")
_WORDS = (
    dict.fromkeys(("true", "wahr", "vrai", "verdadero", "verdadeiro", "истина"), 1.0)
    | dict.fromkeys(("false", "falsch", "faux", "falso", "ложь"), 0.0)
    | {sign + word: float(sign + "inf") for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")}
)
_MISSING = re.compile(
    r"|[-+]?nan|n/?a|n\.[ad]\.|k\.a\.|<na>|nat|null|none|nil|missing|[-.?…]+|:"
    r"|#\w/\w|#nv|#[¡¿]?(?:[^\W\d]|[/0])+[!?]|#{3,}",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[-+]?(?:[0-9]++(?:\.[0-9]*+)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_THOUSANDS = re.compile(r"\.\d{3}(?!\d)")
_LONGEST = 400  # characters: the largest float64 written out in full has 309
_DOTTED_DATE = re.compile(r"(\d\d?\. ?\d\d?\. ?(\d\d){1,2}|\d{4}\.\d\d?\.\d\d?)")
_NUMBERS_RUN_TOGETHER = re.compile(r"(?:[\d.,;|\s%]|(?<![\d])[-+]|(?<=\d)[eE](?=[-+\d]))+")


def _numeral(mark: str, other: str) -> re.Pattern[str]:
    # Groups are of three digits; those before the last may be of two, as in India.
    grouped = (
        rf"[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*"
        rf"|[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    )
    return re.compile(
        rf"(?P<sign>[-+]?)(?=[{mark}]?\d)(?P<whole>\d*|{grouped})(?:[{mark}](?P<fraction>\d*))?"
        r"(?:(?:[eE]|[dD](?=[-+]))(?P<exponent>[-+]?\d{1,9}))? ?(?P<percent>%?)",
        re.ASCII,
    )


_NUMERALS = {".": _numeral(".", ","), ",": _numeral(",", ".")}


def typed_number(text: str) -> float:
    """A number or a fraction such as `4/3`, as one types it. Anything else is a `ValueError`."""
    above, is_fraction, below = text.translate(_SPELLINGS).partition("/")
    if is_fraction and not float(below):
        raise ValueError(text)
    return float(above) / float(below) if is_fraction else float(above)


def read_number(text: str, mark: str) -> float:
    """The number that `text` spells with the decimal `mark`, or NaN."""
    if _PLAIN.fullmatch(text):
        if mark == "." or "." not in text:
            return _finite(float(text))
        if not _THOUSANDS.search(text):
            return math.nan
    if len(text) > _LONGEST:
        return math.nan
    text, signs = _CURRENCY.subn(r"\1", text.translate(_SPELLINGS).strip())
    if signs and text.rstrip("? ") == "-":  # an accountant's zero
        return 0.0
    text = _CODED.sub("", text)
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = "-" + text[1:-1]
    elif text.endswith("-") and len(text) > 1:
        text = "-" + text[:-1]
    match = _NUMERALS[mark].fullmatch(text)
    if not match:
        return _WORDS.get(text.lower(), math.nan)
    whole = re.sub(r"\D", "", match["whole"])
    # Moving the exponent, unlike dividing, reads 7.1% as exactly what 0.071 is.
    exponent = int(match["exponent"] or 0) - 2 * bool(match["percent"])
    return _finite(float(f"{match['sign']}0{whole}.{match['fraction'] or 0}e{exponent}"))


def _finite(value: float) -> float:
    """Digits beyond the range of float64 are not a way to write `inf`."""
    return value if math.isfinite(value) else math.nan


def has_currency(text: str) -> bool:
    return bool(_CURRENCY.search(text))


def is_number(text: str) -> bool:
    """Whether `text` is a number with either decimal mark."""
    return not (math.isnan(read_number(text, ".")) and math.isnan(read_number(text, ",")))


def is_missing(text: str) -> bool:
    """Whether a cell is empty, or holds some program's sign for no value."""
    return bool(_MISSING.fullmatch(text.translate(_SPELLINGS)))


def is_garbled(text: str) -> bool:
    """Whether `text` is made of numbers without being one, as `1.2.3` and `4 5` are."""
    return (
        bool(_NUMBERS_RUN_TOGETHER.fullmatch(text[:_LONGEST].translate(_SPELLINGS)))
        and any(map(str.isdigit, text))
        and not _DOTTED_DATE.fullmatch(text)
        and not is_number(text)
    )


def is_text(text: str) -> bool:
    """Whether a cell can only be a label or a title."""
    return not (is_missing(text) or is_number(text) or is_garbled(text))
