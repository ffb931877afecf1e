"""The code of one factor, in Python's spelling or R's, as Python that reads its columns from `_columns`."""

import ast
import builtins
import keyword
import re
from collections.abc import Collection

from mixedtests.data.formulas.functions import CATEGORISING, FUNCTIONS

_STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_LEXEME = re.compile(
    rf"""`(?P<quoted>[^`]*)`
    | \bQ\(\s*(?P<q>{_STRING})\s*\)
    | (?P<string>{_STRING})
    | (?<![\w.\[])(?P<first>\d+):(?P<last>\d+)(?=\s*[,)])
    | (?P<number>\.?\d[\w.]*)
    | (?P<attribute>(?<=[)\]`])(?:\.\w+)+)
    | (?P<operator>%in%|%/%|%%|&&?|\|\|?|\^|!(?!=))
    | (?P<name>[\w.]+)(?P<after>\s*\(|\s*=(?!=))?""",
    re.VERBOSE,
)
# Python's words for the logical operators have R's precedence. `_Elementwise` makes them work on columns.
_OPERATORS = {"^": "**", "%%": "%", "%/%": "//", "%in%": " in ", "!": " not "}
_OPERATORS |= {"&": " and ", "&&": " and ", "|": " or ", "||": " or "}


def translate(code: str, names: Collection[str]) -> str:
    """The Python for `code`, on a table with the columns `names`."""
    python = _LEXEME.sub(lambda lexeme: _rewrite(lexeme, names), code)
    return ast.unparse(_Elementwise().visit(ast.parse(python.strip(), mode="eval")))


def columns_read(python: str) -> tuple[str, ...]:
    """The columns of translated code, from left to right."""
    lookups = [node for node in ast.walk(ast.parse(python)) if isinstance(node, ast.Subscript)]
    names = (_column(node) for node in sorted(lookups, key=lambda node: node.col_offset))
    return tuple(dict.fromkeys(name for name in names if name is not None))


def columns_categorised(python: str) -> tuple[str, ...]:
    """Those that it passes whole to `C`, `factor` or the like."""
    calls = [node for node in ast.walk(ast.parse(python)) if isinstance(node, ast.Call)]
    firsts = [call.args[0] for call in calls if call.args and getattr(call.func, "id", None) in CATEGORISING]
    return tuple(name for name in map(_column, firsts) if name is not None)


def names_in(code: str) -> list[str]:
    """Every name that could be a column's, if the columns are not known."""
    found = []
    for lexeme in _LEXEME.finditer(code):
        if lexeme["quoted"] or lexeme["q"]:
            found.append(lexeme["quoted"] or ast.literal_eval(lexeme["q"]))
        elif lexeme["name"] and not lexeme["after"]:
            found.append(lexeme["name"])
        elif lexeme["name"] and "." in lexeme["name"]:
            found.append(lexeme["name"].rpartition(".")[0])
    return found


def _rewrite(lexeme: re.Match[str], names: Collection[str]) -> str:
    if lexeme["quoted"] is not None or lexeme["q"]:
        return f"_columns[{lexeme['q'] or repr(lexeme['quoted'])}]"
    if lexeme["first"]:
        return f"list(range({lexeme['first']}, {lexeme['last']} + 1))"
    if lexeme["operator"]:
        return _OPERATORS[lexeme["operator"]]
    if lexeme["name"]:
        return _rewrite_name(lexeme["name"], (lexeme["after"] or "").strip(), names)
    return lexeme[0]


def _rewrite_name(name: str, after: str, names: Collection[str]) -> str:
    """A name before "(" is a function and one before "=" a keyword, whatever the columns are called."""
    joined, parts = name.replace(".", "_"), name.split(".")
    if after == "=":
        return f"{joined.lower() if '.' in name else name}="
    if after == "(" and (joined in FUNCTIONS or len(parts) == 1):
        return f"{joined}("
    for end in range(len(parts) - bool(after), 0, -1):  # the rest are attributes, as in Base.line.mean()
        if (column := ".".join(parts[:end])) in names and (after or end == len(parts) or parts[0] not in FUNCTIONS):
            return ".".join([f"_columns[{column!r}]", *parts[end:]]) + after
    if parts[0] in FUNCTIONS or keyword.iskeyword(name) or isinstance(getattr(builtins, name, None), type):
        return name + after
    column, method = name.rsplit(".", 1) if after else (name, "")
    return f"_columns[{column!r}]" + (f".{method}(" if after else "")


def _column(node: ast.AST) -> str | None:
    is_lookup = isinstance(node, ast.Subscript) and getattr(node.value, "id", None) == "_columns"
    return node.slice.value if is_lookup else None  # type: ignore[attr-defined]


class _Elementwise(ast.NodeTransformer):
    """Gives `and`, `or`, `not` and `in` the meaning of R's `&`, `|`, `!` and `%in%`."""

    def visit_BoolOp(self, node: ast.BoolOp) -> ast.AST:
        return self._call("logical_and" if isinstance(node.op, ast.And) else "logical_or", node.values)

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        return self._call("logical_not", [node.operand]) if isinstance(node.op, ast.Not) else self.generic_visit(node)

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        is_in = isinstance(node.ops[0], ast.In)
        return self._call("is_element", [node.left, *node.comparators]) if is_in else self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.Pow) and all(isinstance(side, ast.Compare) for side in (node.left, node.right)):
            node.op = ast.BitXor()  # between two conditions, ^ can only be Python's
        return self.generic_visit(node)

    def _call(self, function: str, operands: list[ast.expr]) -> ast.AST:
        return ast.Call(ast.Name(function, ast.Load()), [self.visit(operand) for operand in operands], [])
