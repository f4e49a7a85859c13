"""The methods by name. A method's module is imported only when it is used."""

from __future__ import annotations

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

from sopt.backends.methods.options import configure
from sopt.common.errors import Error
from sopt.common.suggestions import choices

if TYPE_CHECKING:
    from sopt.backends.interface import Method

METHODS = {
    "auto": "auto:Auto",
    "bayes": "bayes:Bayes",
    "gam": "gam:Gam",
    "seqreg": "seqreg:Seqreg",
    "quadds": "quadds:Quadds",
    "local": "local:Local",
    "anneal": "anneal:Anneal",
    "genetic": "genetic:Genetic",
}


def method_class(name: str) -> type[Method]:
    if not isinstance(name, str) or name not in METHODS:
        raise Error(f"there is no method '{name}'; {choices(str(name), METHODS)}")
    module, _, attribute = METHODS[name].partition(":")
    found: type[Method] = getattr(import_module(f"sopt.backends.methods.{module}"), attribute)
    return found


def make_method(name: str, options: Mapping[str, Any] | None = None) -> Method:
    return configure(method_class(name), name, options or {})
