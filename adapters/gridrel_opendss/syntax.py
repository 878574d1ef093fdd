"""The little of OpenDSS's script syntax that gridrel reads and writes itself."""

import re
from collections.abc import Sequence

from gridrel.errors import InputError

_QUOTES = ('""', "''", "()", "[]", "{}")
QUOTED = r""""[^"]*"|'[^']*'|\([^)]*\)|\[[^\]]*\]|\{[^}]*\}"""
_TOKEN = re.compile(rf"(?P<comment>!.*|//.*)|{QUOTED}|=|(?:(?!//)[^\s,=!])+")


def split_comment(line: str) -> tuple[str, str]:
    if "!" in line or "//" in line:
        for token in _TOKEN.finditer(line):
            if token["comment"]:
                return line[: token.start()].rstrip(), token["comment"]
    return line, ""


def parameters(code: str) -> list[tuple[str, str]]:
    """Each name in lower case, empty if there is none, and its value with any quotes."""
    tokens = [token[0] for token in _TOKEN.finditer(code)]
    found, at = [], 0
    while at < len(tokens):
        if tokens[at + 1 : at + 2] == ["="]:
            found.append((tokens[at].lower(), "".join(tokens[at + 2 : at + 3])))
            at += 3
        else:
            found.append(("", tokens[at]))
            at += 1
    return found


def unquoted(value: str) -> str:
    return value[1:-1] if len(value) > 1 and value[0] + value[-1] in _QUOTES else value


def quoted(text: str) -> str:
    """One value, whatever it holds. OpenDSS has five kinds of quotes and no escapes."""
    if text.isprintable():
        for opening, closing in map(tuple, _QUOTES):
            if closing not in text:
                return opening + text + closing
    raise InputError(f"the name {text!r} cannot be written in an OpenDSS script")


def spelled_out(word: str, known: Sequence[str]) -> str:
    """OpenDSS takes the start of a name for the first name that starts so."""
    if word in known or not word:
        return word
    return next((name for name in known if name.startswith(word)), word)


def bus_of(connection: str) -> str:
    """`b1` of `b1.2.3`."""
    return connection.partition(".")[0]


def nodes_of(connection: str, count: int) -> tuple[int, ...]:
    """The nodes that an element's first `count` conductors land on."""
    named = [int(node) for node in connection.split(".")[1:] if node.isdecimal()]
    return (*named, *range(len(named) + 1, count + 1))[:count]
