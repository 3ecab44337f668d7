"""Each record is written by one stage alone. Import order is the linter's affair."""

import ast

import pytest

from ngarch.daemon._engine.records.chain import EXPIRY, QUOTE, Chain
from tests.support import ROOT

# By the name that a record goes under: as a field of another, or as a variable.
RECORDS = {
    "book": "expiry expiries run quote quotes call put strike row",
    "ageing": "ageing last_read carried",
    "carry": "terms parity line solved premia",
    "sample": "sample drift market last_vol",
    "surface": "smile smiles",
    "audit": "audit",
}
OWNERS = {name: stage for stage, names in RECORDS.items() for name in names.split()}
FIELDS = {*Chain._fields, *EXPIRY.names, *QUOTE.names}
EXEMPT = ("records",)  # Blank records are made there.


def path_of(node, aliases):
    """The names from a variable down to the field that an expression stands for."""
    if isinstance(node, ast.Name):
        return aliases.get(node.id, [node.id])
    if isinstance(node, ast.Attribute):
        return [*path_of(node.value, aliases), node.attr]
    if isinstance(node, ast.Subscript):
        named = isinstance(node.slice, ast.Constant) and isinstance(node.slice.value, str)
        return path_of(node.value, aliases) + ([node.slice.value] if named else [])
    return [""]


def bindings(target, value):
    if isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
        for pair in zip(target.elts, value.elts, strict=False):
            yield from bindings(*pair)
    elif isinstance(target, ast.Name):
        yield target.id, value


def writes(source):
    """The owner and the text of each assignment into a record."""
    for function in ast.walk(ast.parse(source)):
        aliases = {}
        for node in ast.walk(function) if isinstance(function, ast.FunctionDef) else ():
            for target in node.targets if isinstance(node, ast.Assign) else ():
                for name, value in bindings(target, node.value):
                    aliases[name] = path_of(value, aliases)
            if isinstance(node, ast.Attribute | ast.Subscript) and isinstance(node.ctx, ast.Store):
                path = path_of(node, aliases)
                known = [name for name in path[:-1] if name in OWNERS]
                known += [name for name in path[1:][-1:] if name in OWNERS.keys() & FIELDS]
                is_input = path[-2:] == ["book", "terms"] or path[-1] == "suspect"
                is_other = path[0] == "self" or ast.unparse(node).startswith("message")
                if known and not (is_input or is_other):
                    # A field of a stage's own record is that stage's, whatever it is called.
                    nested = [name for name in known if OWNERS[name] != "book"]
                    yield OWNERS[(nested or known)[0]], ast.unparse(node)


def test_every_nested_record_has_an_owner():
    nested = {name for whole in (EXPIRY, QUOTE) for name in whole.names if whole[name].names}
    assert nested <= OWNERS.keys()


def test_each_record_is_written_by_its_owner_alone():
    written, strays = set(), []
    for file in (ROOT / "daemon/_engine").glob("*/*.py"):
        for owner, text in writes(file.read_text()) if file.parent.name not in EXEMPT else ():
            written.add(owner)
            if owner != file.parent.name:
                strays.append(f"{file.parent.name}/{file.name} writes {text}, of {owner}")
    assert (strays, written) == ([], set(RECORDS))


@pytest.mark.parametrize(
    ("statement", "owner"),
    [
        ("expiry.terms.forward *= 2", "carry"),
        ("a, b = 1, expiries[0].ageing; b.resting = a", "ageing"),
        ("chain.quotes['carried']['vol'][:] = 0", "ageing"),
        ("chain.quotes[0, 1].audit = 4", "audit"),
        ("x, quote.log_spot = 1, 2", "book"),
        ("s = market.s; s[0] = 1", "sample"),
        ("chain.premia[:] = 0", "carry"),
    ],
)
def test_a_write_is_seen_however_it_is_spelt(statement, owner):
    assert [found for found, _ in writes(f"def f():\n    {statement}")] == [owner]
