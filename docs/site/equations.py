"""Set an equation that is written in plain Unicode, as the pages and docstrings write them, in MathML.

`x_i`, `x_max` and `x^(1/6)` are scripts, as are ², ⁻¹, ᵀ and ₀. A word of two letters or more is upright.
"""

import html
import re
import unicodedata

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ᵀⁿ"
_LOWERED = "₀₁₂₃₄₅₆₇₈₉₊₋ᵢⱼₖₛₐₙ"
_ACCENTS = {"\u0302": "^", "\u0303": "~", "\u0304": "¯", "\u0307": "˙", "\u0308": "¨"}
_TOKEN = re.compile(
    rf"""
      (?P<lowered> _\([^)]*\) | _[A-Za-z0-9α-ω]+ | [{_LOWERED}]+ )
    | (?P<raised> \^\([^)]*\) | \^[A-Za-z0-9]+ | [{_RAISED}]+ )
    | (?P<label> [a-z][a-z ]+: )
    | (?P<word> [A-Za-z][a-z]+ (?![\u0300-\u036f]) )
    | (?P<number> [0-9]+(?:\.[0-9]+)? | [½¼¾] )
    | (?P<gap> \s{{2,}} )
    | (?P<space> \s )
    | (?P<symbol> .[\u0300-\u036f]? )
    """,
    re.VERBOSE,
)
_THIN = '<mspace width="0.17em"></mspace>'


def is_equation(block: str) -> bool:
    """Tell an indented equation from indented commands, which are ASCII."""
    return " = " in block and not block.isascii()


def typeset(block: str) -> str:
    """Return the HTML of some lines of equations."""
    lines = (
        "".join(f"<math>{_row(piece)}</math><wbr />" for piece in _pieces(line.strip()))
        for line in block.splitlines()
    )
    return '<div class="equation">' + "".join(f"<p>{line}</p>" for line in lines) + "</div>"


def _pieces(line: str) -> list[str]:
    """Cut a line where a narrow page may break it, which browsers do not do within MathML."""
    pieces = [""]
    for piece in re.split(r"(?= [+−] )|(?<=\s\s)(?=\S)", line):
        before = pieces[-1]
        in_brackets = before.count("(") + before.count("[") > before.count(")") + before.count("]")
        if in_brackets or not before:
            pieces[-1] += piece
        else:
            pieces.append(piece)
    return pieces


def _row(text: str) -> str:
    parts: list[str] = []
    for token in _TOKEN.finditer(unicodedata.normalize("NFD", text)):
        kind = token.lastgroup
        word = token[0]
        if kind in ("lowered", "raised"):
            tag = "msub" if kind == "lowered" else "msup"
            base = parts.pop() if parts else "<mrow></mrow>"
            script = unicodedata.normalize("NFKC", re.sub(r"^[_^]\(?|\)$", "", word))
            parts.append(f"<{tag}>{base}{_row(script)}</{tag}>")
        elif kind == "space":
            if not parts:
                parts.append("<mi></mi>")  # so that the sign which follows is spaced as one between terms
            elif not parts[-1].startswith("<mo>"):  # an operator brings its own room
                parts.append(_THIN)
        elif kind == "gap":
            parts.append(f'<mspace width="{len(word) / 3:.2g}em"></mspace>')
        elif kind == "symbol":
            symbol = _symbol(word)
            if symbol.startswith("<mo>") and parts[-1:] == [_THIN]:
                parts.pop()
            parts.append(symbol)
        else:
            tag = {"label": "mtext", "word": "mi", "number": "mn"}[kind or ""]
            parts.append(f"<{tag}>{word}</{tag}>")
    return f"<mrow>{''.join(parts)}</mrow>"


def _symbol(text: str) -> str:
    if text[1:] in _ACCENTS:
        return f'<mover accent="true">{_symbol(text[0])}<mtext>{_ACCENTS[text[1]]}</mtext></mover>'
    text = html.escape(unicodedata.normalize("NFC", text))
    if text in "Σ∫":
        return f'<mo largeop="false" movablelimits="false" rspace="0">{text.replace("Σ", "∑")}</mo>'
    if text in "()[]{}|⟨⟩":
        return f'<mo stretchy="false" lspace="0" rspace="0">{text}</mo>'
    if text in "∇∂":
        return f'<mi mathvariant="normal">{text}</mi>'
    return f"<mi>{text}</mi>" if text.isalpha() else f"<mo>{text}</mo>"
