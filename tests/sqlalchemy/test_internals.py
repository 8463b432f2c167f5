"""A release of SQLAlchemy that drops a private name that we use fails here, by that name."""

import ast
import inspect
import re

import pytest
import sqlalchemy as sa
from sqlalchemy.dialects import sqlite
from sqlalchemy.orm import Query, Session, aliased, joinedload, with_loader_criteria

from sqlsample.sqlalchemy import internals
from tests.documents import ROOT
from tests.models import User

ENGINE, STMT = sa.create_engine("sqlite://"), sa.select(User)
OPTION = with_loader_criteria(User, lambda user: user.id > 1)
#: An object that has them, and the names.
OWNERS = [
    (STMT, "_generate _propagate_attrs _compile_options _independent_ctes"),
    (STMT, " ".join([*internals._PARTS.values(), "_needs_parens_for_grouping"])),
    (sa.column("a") + 1, "_clone _deannotate _from_objects _anon_name_label _traverse_internals"),
    (STMT.cte(), "_cte_alias _get_reference_cte"),
    (Query(User), "_statement_20 _params _compile_options"),
    (Query._compile_options, "_enable_eagerloads"),
    (sa.inspect(aliased(User)), "_is_with_polymorphic"),
    (OPTION, "_all_mappers _resolve_where_criteria"),
    (sa.lambda_stmt(lambda: STMT), "_resolved"),
    (STMT.options(joinedload(User.posts)).get_final_froms()[0], "_right_memo"),
    (sa.engine.IteratorResult, "_unique_filter_state"),
    (Session, "_execute_internal"),
    (sa.Connection, "_execute_clauseelement"),
    (STMT.compile(ENGINE), "_compose_select_body _row_limit_clause _generate_prefixes"),
    (STMT.compile(ENGINE), "_truncated_identifier"),
    (
        STMT.compile(dialect=sqlite.dialect(paramstyle="numeric")),
        "_numeric_binds _numeric_binds_identifier_char",
    ),
    (ENGINE.dialect, "_has_events"),
]
if not sa.__version__.startswith("2.0"):
    OWNERS += [(STMT, "_pre_columns_clause _post_select_clause _post_criteria_clause")]
    OWNERS += [(STMT, "_post_body_clause")]
#: A function, and its parameters or variables.
VARIABLES = [
    (Session.execute, "_add_event"),
    (Session._execute_internal, "orm_exec_state"),
    (sa.ColumnClause.__init__, "_selectable"),
]


def private_names(path):
    """Those of other objects than the module's own."""
    found = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) not in (
            "self",
            "cls",
        ):
            found.add(node.attr)
        elif isinstance(node, ast.keyword | ast.Constant):
            found.add(str(getattr(node, "arg", None) or getattr(node, "value", "")))
        elif isinstance(node, ast.ImportFrom) and node.module.startswith("sqlalchemy"):
            found |= {alias.name for alias in node.names}
    found -= {"_asdict", "_fields", "_replace"}  # a named tuple's
    return {name for name in found if re.fullmatch(r"_[a-zA-Z]\w+", name)}


@pytest.mark.parametrize(("owner", "names"), OWNERS, ids=[names[:30] for _, names in OWNERS])
def test_each_is_there(owner, names):
    assert [name for name in names.split() if not hasattr(owner, name)] == []


def test_the_functions_that_we_call_or_look_into():
    assert [n for function, n in VARIABLES if n not in function.__code__.co_varnames] == []
    composing = inspect.signature(type(STMT.compile(ENGINE))._compose_select_body).parameters
    assert " ".join(composing) == (
        "self text select compile_state inner_columns froms byfrom toplevel kwargs"
    )


def test_none_is_left_unchecked():
    checked = {name for _, names in (*OWNERS, *VARIABLES) for name in names.split()}
    imported = {"_Binary", "_label_reference", "_textual_label_reference"}
    unchecked = private_names(ROOT / "sqlsample/sqlalchemy/internals.py") - checked - imported
    assert {name for name in unchecked if not re.fullmatch(r"_p\w+_clause", name)} == set()


def test_no_other_module_uses_one():
    package = ROOT / "sqlsample"
    paths = [
        path for name in ("sqlalchemy", "planner", "db") for path in (package / name).rglob("*.py")
    ]
    ours = set(
        re.findall(r"(?:def |self\.|^    )(_\w+)", "".join(p.read_text() for p in paths), re.M)
    )
    ours |= {"_execute", "_conn"}  # aiosqlite's
    ours |= {"_rowid_", "_duckdb", "_sqlsample_calls", "_quota"}
    used = {path.name: private_names(path) - ours for path in paths if path.stem != "internals"}
    assert {name: names for name, names in used.items() if names} == {}
