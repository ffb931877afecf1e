"""The text of a curve as a tree, with R's precedence. Nothing in it is ever run as Python."""

import re
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple, TypeAlias

from mixedtests.data.formulas.lexemes import STRING

_TOKEN = re.compile(
    rf"""\s*(?:
      (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)(?![\w.])
    | `(?P<quoted>[^`]+)`
    | (?P<label>{STRING})
    | (?P<name>[\w.]+)
    | (?P<symbol>\*\*|[<>=!]=|\S))""",
    re.VERBOSE,
)
_BINDINGS = {"==": 1, "!=": 1, "<": 1, "<=": 1, ">": 1, ">=": 1, "+": 2, "-": 2, "*": 3, "/": 3, "^": 5}
_OF_SIGNS = 4


class Call(NamedTuple):
    """A function or an operator. `keywords` has the name of each argument, or nothing."""

    name: str
    arguments: tuple["Node", ...]
    keywords: tuple[str, ...] = ()


class Label(NamedTuple):
    """A level of a category, in quotes."""

    text: str


Node: TypeAlias = Call | Label | str | float


@lru_cache(maxsize=256)
def parse(text: str) -> Node:
    """Refuse what is not arithmetic on names, numbers and calls."""
    tokens = [(str(found.lastgroup), found[str(found.lastgroup)]) for found in _TOKEN.finditer(text)]
    reader = _Reader([("end", ""), *((kind, "^" if word == "**" else word) for kind, word in reversed(tokens))])
    try:
        tree = reader.expression(0)
        reader.expect("")
    except (SyntaxError, RecursionError) as error:
        cause = error.msg if isinstance(error, SyntaxError) else "it is nested beyond the limit"
        raise ValueError(f"Cannot read the curve {text!r}: {cause}.") from None
    return tree


def nodes(tree: Node) -> Iterator[Node]:
    """All, from left to right."""
    waiting = [tree]
    while waiting:
        yield (node := waiting.pop())
        waiting += reversed(node.arguments) if isinstance(node, Call) else ()


def names(tree: Node) -> list[str]:
    """Those that are not called, in the order of their first appearance."""
    return list(dict.fromkeys(node for node in nodes(tree) if isinstance(node, str)))


def substituted(tree: Node, values: Mapping[str, Node]) -> Node:
    """With these in place of some names."""
    if isinstance(tree, Call):
        return tree._replace(arguments=tuple(substituted(each, values) for each in tree.arguments))
    return values.get(tree, tree) if isinstance(tree, str) else tree


class _Reader:
    """By precedence climbing, on tokens that are taken from the end of a list."""

    def __init__(self, tokens: list[tuple[str, str]]) -> None:
        self.tokens = tokens

    def expression(self, least: int) -> Node:
        """As far as operators bind more tightly than `least`."""
        tree = self._operand()
        while self.tokens[-1][0] == "symbol" and _BINDINGS.get(self.tokens[-1][1], 0) > least:
            operator = self.tokens.pop()[1]
            tree = Call(operator, (tree, self.expression(_OF_SIGNS if operator == "^" else _BINDINGS[operator])))
        return tree

    def expect(self, symbol: str) -> None:
        """Take that, or the end of the text."""
        if self.tokens[-1] != ("symbol" if symbol else "end", symbol):
            raise self._unexpected()
        self.tokens.pop()

    def _takes(self, symbol: str) -> bool:
        return self.tokens[-1] == ("symbol", symbol) and bool(self.tokens.pop())

    def _operand(self) -> Node:
        if self._takes("-"):
            return Call("negative", (self.expression(_OF_SIGNS),))
        if self._takes("+"):
            return self.expression(_OF_SIGNS)
        if self._takes("("):
            tree = self.expression(0)
            self.expect(")")
            return tree
        if self.tokens[-1][0] in ("symbol", "end"):
            raise self._unexpected()
        kind, word = self.tokens.pop()
        if kind in ("number", "label"):
            return float(word) if kind == "number" else Label(word[1:-1])
        return self._call(word.removeprefix("np.")) if kind == "name" and self._takes("(") else word

    def _call(self, name: str) -> Call:
        arguments: list[Node] = []
        keywords = []
        while not arguments or self._takes(","):
            is_named = self.tokens[-1][0] == "name" and self.tokens[-2] == ("symbol", "=")
            keywords.append(self.tokens.pop()[1] if is_named else "")
            if is_named:
                self.expect("=")
            arguments.append(self.expression(0))
        self.expect(")")
        return Call(name, tuple(arguments), tuple(keywords) if any(keywords) else ())

    def _unexpected(self) -> SyntaxError:
        word = self.tokens[-1][1]
        remedies = {
            "": "it ends too soon. Check its brackets",
            "|": "it has a bar. Give those as random",
            "[": "it has an index. Give a parameter its covariates with fixed",
        }
        usual = f"{word!r} is out of place. A product needs *, and a name with spaces or signs needs `backticks`"
        return SyntaxError(remedies.get(word, usual))
