"""Working in a locale that is not UTF-8, as batch jobs often have."""

import codecs
import io
import os
import sys
import unicodedata

_SPELLINGS = {
    **{"ν": "nu", "κ": "kappa", "σ": "sigma", "δ": "delta", "β": "beta", "ᵀ": "^T", "²": "^2", "₂": "_2"},
    **{"‖": "||", "−": "-", "–": "-", "×": "x", "±": "+-", "→": "->", "√": "sqrt ", "½": "1/2"},
    **{"⁻": "^-", "ᵏ": "^k", "≤": "<=", "“": '"', "”": '"'},
}


def spelled(text: str) -> str:
    """Return the text in ASCII: our symbols spelled out, accents dropped, and anything else escaped."""
    letters = unicodedata.normalize("NFKD", "".join(_SPELLINGS.get(char, char) for char in text))
    plain = "".join(char for char in letters if not unicodedata.combining(char))
    return plain.encode("ascii", "backslashreplace").decode()


def _spell(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    return spelled(error.object[error.start : error.end]), error.end


def printable(text: str) -> str:
    """Return the text as standard output will show it, for those who must know its width."""
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "normalbench").decode(encoding)


def make_output_safe() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="normalbench")


def keep_output_exact() -> None:
    """For data and scripts, in which a name that was spelled out would be another name."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")


def restart_with_utf8_names() -> None:
    """With ASCII as the encoding of file names, a name with an accent could be neither opened nor stored."""
    if sys.getfilesystemencoding() == "ascii" and "NORMALBENCH_RESTARTED" not in os.environ:
        settings = {"PYTHONUTF8": "1", "PYTHONIOENCODING": sys.stdout.encoding, "NORMALBENCH_RESTARTED": "1"}
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | settings)


codecs.register_error("normalbench", _spell)
