"""Text that looks the same is the same, whatever spaces a spreadsheet or a web page put in it."""

import re

import pandas as pd

SPACES = "\u00a0\u1680\u202f\u205f\u3000" + "".join(map(chr, range(0x2000, 0x200B)))
# Not the zero-width joiners, which change words in some scripts.
INVISIBLE = "\u00ad\u200b\u200e\u200f\u2060\ufeff"
# As characters, since pandas hands the patterns to Arrow, which knows no \u.
_SPACES, _INVISIBLE = f"[{SPACES}]", f"[{INVISIBLE}]"


def plain(text: str) -> str:
    """With ordinary spaces, and none around it."""
    return (text if text.isascii() else re.sub(_SPACES, " ", re.sub(_INVISIBLE, "", text))).strip()


def plain_column(texts: pd.Series) -> pd.Series:
    texts = texts.astype("str")
    if not (texts.str.isascii() | texts.isna()).all():
        texts = texts.str.replace(_INVISIBLE, "", regex=True).str.replace(_SPACES, " ", regex=True)
    return texts.str.strip()
