"""Users' names and text in LaTeX: plain ASCII that pdflatex and MathJax both take, and that runs nothing."""

from __future__ import annotations

import re
import unicodedata

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi "
    "chi psi omega varepsilon varphi ell Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)
_COMMANDS = {word: f"\\{word}" for word in _GREEK.split()}
_LETTERS = {
    **dict(zip("αβγδϵζηθικλμνξπρστυϕχψωεφℓΓΔΘΛΞΠΣΥΦΨΩ", _COMMANDS.values(), strict=True)),
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
    "ς": r"\varsigma",
}
_ACCENT_COMMANDS = "grave acute hat tilde bar bar breve dot ddot mathring check vec"
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0305\u0306\u0307\u0308\u030a\u030c\u20d7",
        _ACCENT_COMMANDS.split(),
        strict=True,
    )
)
# The two engines disagree on escapes inside `\text`, so these are set in math mode.
_SPECIALS = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\backslash",
    "^": r"{\wedge}",
    "~": r"{\sim}",
    "<": "{<}",
    ">": "{>}",
    "|": r"{\vert}",
    '"': "{''}",
    "`": "{'}",
}
_PLAIN_TEXT = r"[A-Za-z0-9 .,:;!?'()\[\]/*+=@-]+"


def name_to_latex(name: str) -> str:
    """`x`, `\\alpha`, `x_{1}` for `x1`, `w_{\\mathrm{max}}` for `w_max`, and a longer word upright."""
    stem, subscript = split_name(name)
    return f"{stem}_{{{subscript}}}" if subscript else stem


def split_name(name: str) -> tuple[str, str]:
    """A name's symbol and its subscript, which may be empty."""
    name = re.sub("[₀-₉]", lambda digit: str(unicodedata.digit(digit[0])), name)
    parts = re.fullmatch(r"([^_]+)_([^_]+)", name) or re.fullmatch(r"([^_0-9]+)([0-9]+)", name)
    if parts and _is_symbol(parts[1]):
        return _word(parts[1]), _word(parts[2])
    return _word(name), ""


def text_to_latex(text: str) -> str:
    """For use in math mode."""
    pieces = re.split(f"({_PLAIN_TEXT})", text)
    return "".join(f"\\text{{{piece}}}" if i % 2 else _characters(piece) for i, piece in enumerate(pieces))


def _is_symbol(word: str) -> bool:
    return word in _COMMANDS or sum(not unicodedata.combining(character) for character in word) == 1


def _word(word: str) -> str:
    if word in _COMMANDS:
        return _COMMANDS[word]
    letters = _characters(word)
    return letters if _is_symbol(word) or word.isdigit() else f"\\mathrm{{{letters}}}"


def _characters(text: str) -> str:
    pieces: list[str] = []
    for written in text:
        for character in written if written in _LETTERS else unicodedata.normalize("NFKD", written):
            if character in _ACCENTS and pieces:
                pieces[-1] = f"\\{_ACCENTS[character]}{{{pieces[-1]}}}"
            else:
                pieces.append(_character(character))
    # A space keeps a command from running into the letter after it.
    return "".join(piece + " " * (piece[0] == "\\" and piece[-1].isalpha()) for piece in pieces).rstrip()


def _character(character: str) -> str:
    if character.isascii() and character.isalnum():
        return character
    if known := _LETTERS.get(character) or _SPECIALS.get(character):
        return known
    if re.fullmatch(_PLAIN_TEXT, character):
        return f"\\text{{{character}}}"
    return f"\\text{{[U+{ord(character):04X}]}}"  # pdflatex has no glyph for it
