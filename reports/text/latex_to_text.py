"""An author's LaTeX as plain text. What has no plain form stays LaTeX, so that nothing loses its meaning."""

import functools
import re
from typing import Any

from pylatexenc import latex2text, latexwalker
from pylatexenc.macrospec import MacroSpec

# Each holds only a key, or an address.
KEYED = r"\w*ref|\w*cite\w*|url|label"
_FUNCTIONS = ("min", "max", "log", "ln", "exp", "dim", "det", "inf", "sup", "lim", "sin", "cos", "tan")
_SPELLED = {"lVert": "‖", "rVert": "‖", "|": "‖", "Vert": "‖", "lvert": "|", "rvert": "|", "top": "ᵀ"}
_SPELLED |= {"le": "≤", "ge": "≥", "ne": "≠", "dagger": "†", "to": "→", "textbackslash": "\\"}
_SPELLED |= {
    "textless": "<",
    "textgreater": ">",
    "textbar": "|",
    "textasciicircum": "^",
    "textasciitilde": "~",
}
_SPELLED |= dict.fromkeys(("left", "right", "big", "Big", "bigl", "bigr", "displaystyle", "!", "/"), "")
_SPELLED |= {name: f"{name} " for name in _FUNCTIONS}
_FRACTIONS = ("frac", "dfrac", "tfrac")
_STYLES = ("mbox", "text", "texttt", "textsf", "textsc", "operatorname", "boldsymbol", "bm")


def _grouped(text: str) -> str:
    return text if re.fullmatch(r"[\d.]+|\w|ᵀ", text) else f"({text})"


def _arguments(node: Any, l2tobj: Any) -> list[str]:
    return [l2tobj.nodelist_to_text([each]).strip() if each else "" for each in node.nodeargd.argnlist]


def _fraction(node: Any, l2tobj: Any) -> str:
    return "/".join(map(_grouped, _arguments(node, l2tobj)))


def _root(node: Any, l2tobj: Any) -> str:
    degree, radicand = _arguments(node, l2tobj)
    return f"{_grouped(radicand)}^(1/{degree.strip('[]')})" if degree else f"√{_grouped(radicand)}"


class _Converter(latex2text.LatexNodes2Text):
    def nodelist_to_text(self, nodelist: Any) -> str:
        """A script, and a fraction beside a factor, need brackets. So do the arguments of a kept command."""
        text, is_kept = "", False
        nodes = [node for node in nodelist if node]
        for node, following in zip(nodes, [*nodes[1:], None], strict=False):
            is_group, name = isinstance(node, latexwalker.LatexGroupNode), getattr(node, "macroname", None)
            if name and (re.fullmatch(KEYED, name) or not self.latex_context.get_macro_spec(name)):
                text, is_kept = text + node.latex_verbatim(), True
                continue
            is_kept &= is_group
            own = node.latex_verbatim() if is_kept else self.node_to_text(node)
            if is_group and text.endswith(("^", "_")) and not own.strip().isalnum():
                own = f"({own.strip()})"
            elif is_group and text.endswith(("^", "_")):
                own = own.strip()
            elif name in _FRACTIONS and (
                re.search(r"[\w)/]$", text)
                or (following and re.match(r"[\w(^{]|\\", following.latex_verbatim()))
            ):
                own = f"({own})"
            is_spaced = name and text.endswith(" ") and not own.endswith(" ")
            text += own + node.macro_post_space if is_spaced else own
        return text


@functools.cache
def _tools() -> tuple[Any, _Converter]:
    parsing = latexwalker.get_default_latex_context_db()
    taking = [*(MacroSpec(name, "{{") for name in _FRACTIONS), *(MacroSpec(name, "{") for name in _STYLES)]
    parsing.add_context_category("ours", macros=taking, prepend=True)
    rules: dict[str, Any] = {name: text.replace("%", "%%") for name, text in _SPELLED.items()}
    rules |= dict.fromkeys(_STYLES, "%s") | dict.fromkeys(_FRACTIONS, _fraction) | {"sqrt": _root}
    spelling = latex2text.get_default_latex_context_db()
    macros = [latex2text.MacroTextSpec(name, rule, discard=True) for name, rule in rules.items()]
    spelling.add_context_category("ours", macros=macros, prepend=True)
    return parsing, _Converter(spelling, strict_latex_spaces=True)


@functools.lru_cache(maxsize=1 << 12)
def to_text(tex: str) -> str:
    """Outside a command, the signs % and & stand for themselves."""
    parsing, converter = _tools()
    walker = latexwalker.LatexWalker(re.sub(r"(?<!\\)[%&]", r"\\\g<0>", tex), parsing)
    return converter.nodelist_to_text(walker.get_latex_nodes()[0])
