"""The `where` of EPRI's newer `BatchEdit`, as in `BatchEdit Load..* kW=0 where kV<1`."""

import operator
import re
from dataclasses import replace

import numpy as np

from gridrel.errors import InputError, suggestion
from gridrel_opendss.engine import private_engine
from gridrel_opendss.objects import Objects
from gridrel_opendss.script import Script
from gridrel_opendss.syntax import unquoted
from gridrel_opendss.vocabulary import property_names

WHERE = re.compile(r"\swhere\s", re.IGNORECASE)
_JOINS = {"and": operator.and_, "or": operator.or_, "xor": operator.xor}
_ORDERS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}
_TEST = re.compile(r"([^\s<>=!]+)\s*([<>!]?=|[<>])\s*([^\s<>=].*)")
_FLAGS = {"y": "yes", "t": "yes", "true": "yes", "n": "no", "f": "no", "false": "no"}


def elements_where(script: Script, class_name: str, conditions: str) -> set[str]:
    """The elements of a class that meet the conditions, in the circuit that a script has built.

    Conditions are joined from left to right.

    Raises:
        InputError: A condition cannot be understood, or the script cannot be run.
    """
    parts = re.split(r"\s+(and|or|xor)\s+", conditions.strip().lower())
    tests = [_parsed(text, class_name) for text in parts[::2]]
    with private_engine() as engine:
        replace(script, _passed_trials=set()).run(engine)
        objects = Objects(engine, class_name)
        is_met = np.zeros(len(objects), bool)
        for join, (name, sign, wanted) in zip(["or", *parts[1::2]], tests, strict=True):
            holds = [_holds(value, sign, wanted) for value in objects.written(name)]
            is_met = _JOINS[join](is_met, np.array(holds, bool))
        return set(objects.ids[is_met])


def _parsed(text: str, class_name: str) -> tuple[str, str, str]:
    if not (found := _TEST.fullmatch(text)):
        raise InputError(f"write the condition {text!r} as a comparison, such as kW>10")
    if found[1] not in (known := property_names(class_name)):
        raise InputError(f"a {class_name} has no {found[1]!r}{suggestion(found[1], known)}")
    return found[1], found[2], unquoted(found[3])


def _holds(value: str, sign: str, wanted: str) -> bool:
    try:
        own, other = float(value), float(wanted)
    except ValueError:
        is_equal = value == (_FLAGS.get(wanted, wanted) if value in ("yes", "no") else wanted)
        return sign not in _ORDERS and is_equal == (sign == "=")
    return bool(_ORDERS[sign](own, other) if sign in _ORDERS else (own == other) == (sign == "="))
