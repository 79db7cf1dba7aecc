"""Users' text stays text, wherever it is written."""

import re
from html import escape as html_escape

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "–": "--"},
    **{"α": r"$\alpha$", "β": r"$\beta$", "λ": r"$\lambda$", "μ": r"$\mu$", "ρ": r"$\rho$", "ψ": r"$\psi$"},
    **{"γ": r"$\gamma$", "δ": r"$\delta$", "κ": r"$\kappa$", "τ": r"$\tau$", "ℓ": r"$\ell$", "₁": "$_1$"},
    **{
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "−": "$-$",
        "∇": r"$\nabla$",
        "∞": r"$\infty$",
        "`": r"\textasciigrave{}",
    },
}


def terminal(text: str) -> str:
    """Control characters as visible escapes, so that a name cannot move the cursor or start a line."""
    return _CONTROL.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def csv_cell(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    return "'" * text.lstrip().startswith(("=", "+", "-", "@")) + terminal(text)


def html(text: str) -> str:
    """A dollar sign stands alone, or a notebook would read mathematics between two of them."""
    return html_escape(terminal(text)).replace("$", "<span>$</span>")


def markdown(text: str) -> str:
    return re.sub(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", terminal(text))


def latex(text: str) -> str:
    unjoined = re.split("(?<=-)(?=-)", terminal(text))  # two hyphens would make a dash
    return "{}".join("".join(_LATEX.get(character, character) for character in part) for part in unjoined)
