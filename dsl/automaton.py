"""The LALR automaton of `grammar.lark`.

Lark takes longer to build it than a small solve takes to run, so it is kept in `grammar.json`.
After a change to the grammar, `python -m sopt.dsl.automaton` writes that file again.
"""

from __future__ import annotations

import json
import zlib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

GRAMMAR = Path(__file__).with_name("grammar.lark")
KEPT = GRAMMAR.with_suffix(".json")
NAME, NUMBER, STRING, END = "<name>", "<number>", "<string>", "<end>"  # other terminals are spelt as in a model
_STARTS = ["statement", "simulator_line"]


class Rule(NamedTuple):
    origin: str
    builder: str  # empty for a repetition, whose parts join those of the rule around it
    transparent: bool  # whether a lone part stands for the whole
    kept: list[bool]  # for each symbol, whether the builder gets it


class Automaton(NamedTuple):
    starts: dict[str, int]
    rules: list[Rule]
    actions: list[dict[str, int]]  # by state and terminal: the next state, or `~rule` to reduce
    gotos: list[dict[str, int]]  # by state and rule


@cache
def automaton() -> Automaton:
    grammar = GRAMMAR.read_text(encoding="utf-8")
    tables = json.loads(KEPT.read_bytes()) if KEPT.exists() else None
    if tables is None or tables["grammar"] != zlib.crc32(grammar.encode()):
        tables = build(grammar)
    actions = [
        {terminal: action for action, terminals in groups for terminal in terminals.split()}
        for groups, _ in tables["states"]
    ]
    gotos = [by_rule for _, by_rule in tables["states"]]
    return Automaton(tables["starts"], [Rule(*rule) for rule in tables["rules"]], actions, gotos)


def build(grammar: str) -> dict[str, Any]:
    """Lark's tables as plain data, with the states numbered as they are first reached."""
    import lark

    parser = lark.Lark(grammar, parser="lalr", lexer="basic", start=_STARTS)
    table = parser.parse_interactive(start=_STARTS[0]).parser_state.parse_conf.parse_table
    spellings = {"NAME": NAME, "NUMBER": NUMBER, "STRING": STRING, "$END": END}
    spellings |= {terminal.name: terminal.pattern.value for terminal in parser.terminals}
    reached = [table.start_states[start] for start in _STARTS]
    states = []
    for state in reached:
        terminals: dict[int, list[str]] = {}
        gotos = {}
        for symbol, (_, target) in sorted(table.states[state].items()):
            shifts = isinstance(target, int)
            if shifts and target not in reached:
                reached.append(target)
            action = reached.index(target) if shifts else ~parser.rules.index(target)
            if symbol in spellings:
                terminals.setdefault(action, []).append(spellings[symbol])
            else:
                gotos[str(symbol)] = action
        states.append([[[action, " ".join(group)] for action, group in terminals.items()], gotos])
    return {
        "grammar": zlib.crc32(grammar.encode()),
        "starts": {start: state for state, start in enumerate(_STARTS)},
        "rules": [list(_rule(rule)) for rule in parser.rules],
        "states": states,
    }


def _rule(rule: Any) -> Rule:
    origin = str(rule.origin.name)
    kept = [rule.options.keep_all_tokens or not (symbol.is_term and symbol.filter_out) for symbol in rule.expansion]
    builder = "" if origin.startswith("_") else str(rule.alias or origin)
    return Rule(origin, builder, rule.options.expand1 and not rule.alias, kept)


if __name__ == "__main__":
    KEPT.write_text(json.dumps(build(GRAMMAR.read_text(encoding="utf-8")), separators=(",", ":")) + "\n")
