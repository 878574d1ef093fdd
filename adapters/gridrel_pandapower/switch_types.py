"""Tells a device's kind from a switch's free-text type, in four languages.

`LS` is pandapower's load switch, and so a disconnector.
"""

import re

from gridrel.tables.columns import plain

# The first match counts, so a fused switch is a fuse and a load-break "interruptor" no breaker.
# Stems are English, German, Spanish and Portuguese; abbreviations must be whole words.
_PATTERNS = (
    ("fuse", r"fusi\w*_(religador|repetidor)"),
    ("recloser", r"reclos|wiedereinschalt|reconect|reconex|restaurador|reenganch|religa|\bawe\b"),
    ("sectionalizer", r"sectionali[sz]|sektionali|sec+ionalizador"),
    ("fuse", r"fuse|cut_?out|sicherung|fusible|fusivel|corta_?circuito|\b(hh|nh|elo)\b"),
    ("disconnector", r"interruptor_(\w+_)?(carga|sec+ionador)|sec+ionador_interruptor"),
    ("breaker", r"breaker|leistungs|schutzschalter|interruptor|dis[yj]untor|\b(cb|mcb|mccb)\b"),
    (
        "disconnector",
        r"disconnect|isolator|load_?(break|switch)|trenn|lastschalter|sec+ionador|cuchilla"
        r"|desconectador|chave|\b(ls|lbs|ds)\b",
    ),
)


def kind_of_type(type_: str) -> str | None:
    """The kind of device that a type such as "CB", "Sicherung" or "religador" names, if any."""
    joined = plain(type_)
    words = re.sub(r"[_\d]+", " ", joined)
    return next(
        (kind for kind, pattern in _PATTERNS if re.search(pattern, f"{joined} {words}")), None
    )
