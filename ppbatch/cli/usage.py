"""Typer's commands, with plainer help and a message for a word that strayed from its flag."""

import os
import re
import shlex
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperGroup

from ppbatch.errors import PPBatchError

_LIKE_A_PATH = re.compile(r"^-$|[/\\*?\[~]|\.(parquet|pq|[ct]sv|txt|\w*json\w*|arrow|xlsx|gz|bz2|xz)$")
_COMMA_SEPARATED = ("value", "by", "dist", "quantiles", "at", "peers", "missing")


def _without_python_types(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
        elif isinstance(parameter, TyperArgument):
            vars(parameter)["display_type_rich"] = lambda ctx: None
    return parameters


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_python_types(super().get_params(ctx))


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_python_types(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        words = list(args)
        rest = super().parse_args(ctx, args)
        if len(data := ctx.params.get("data") or ()) > 1:
            flags = {spelling: flag for flag in self.params for spelling in flag.opts if spelling[0] == "-"}
            _refuse_strays(words, flags, {word for word in data if not _may_be_data(word)})
        return rest


def _refuse_strays(words: Sequence[str], flags: dict[str, Any], unfound: set[str]) -> None:
    """A flag takes one word, so in `--by sensor ts` the parser takes `ts` for a file."""
    for place, word in enumerate(words):
        spelling, sign, attached = word.partition("=")
        if (flag := flags.get(spelling)) is None:
            continue
        end = place + (1 if sign or flag.is_flag else 2)
        own = [attached] if sign else words[place + 1 : end]
        if strays := list(takewhile(unfound.__contains__, words[end:])):
            raise PPBatchError(f"There is no file {strays[0]!r}. {_remedy(spelling, flag, [*own, *strays])}")


def _may_be_data(word: str) -> bool:
    return os.path.lexists(word) or bool(_LIKE_A_PATH.search(word))


def _remedy(spelling: str, flag: Any, words: list[str]) -> str:
    if flag.is_flag:
        return f"{spelling} is a switch and takes no value: give it alone, or leave it out."
    quoted = f"{spelling} {shlex.quote(' '.join(words))}"
    if flag.name in _COMMA_SEPARATED:
        joined = shlex.quote(",".join(filter(None, (word.strip(",") for word in words))))
        return f"If it belongs to {spelling}, write {spelling} {joined}, and quote a name that has spaces."
    if flag.name == "where":
        return "If it belongs to --where, put the whole condition in double quotes."
    if flag.multiple:
        repeated = " ".join(f"{spelling} {shlex.quote(word)}" for word in words)
        return f"If it belongs to {spelling}, write {repeated}, or {quoted} for one value."
    return f"If it belongs to {spelling}, which takes one value, write {quoted}."
