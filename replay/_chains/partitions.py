"""Reads the path of a file that is one part of a data set.

pandas, Arrow, Spark and DuckDB split a table into folders such as date=2025-06-02/symbol=SPY, and
leave those columns out of the files. The files' own names are made up, and say nothing.
"""

import re
from itertools import takewhile
from pathlib import PurePath
from urllib.parse import unquote

import numpy as np

from ngarch.replay._chains.layouts import match_columns
from ngarch.replay._chains.numbers import bare
from ngarch.replay._chains.table import Column, Table, tidied
from ngarch.replay._chains.time_signs import columns_to_try, look_like_times

_PARTITION = re.compile(r"[^=]+=.*")
_MADE_UP_NAME = re.compile(r"(part[-._]\d[-\w]*|data_\d+|0+\d{1,3}|[\da-f]{32}(-\d+)?)(\.\w+)+")
_EMPTY = "__HIVE_DEFAULT_PARTITION__"


def is_partition(folder: PurePath) -> bool:
    return bool(_PARTITION.fullmatch(folder.name))


def partition_values(path: str) -> dict[str, str]:
    """Gives the columns that a file's folders stand for, each with its one value."""
    folders = takewhile(is_partition, PurePath(path).parents)
    pairs = (folder.name.split("=", 1) for folder in folders)
    return {unquote(key): "" if value == _EMPTY else bare(unquote(value)) for key, value in pairs}


def data_set_of(path: str) -> str:
    """Gives the path that names a file's table: its own, or its data set's if that is made up."""
    file = PurePath(path)
    if not _MADE_UP_NAME.fullmatch(file.name):
        return path
    return str(next(folder for folder in file.parents if not is_partition(folder)))


def with_partitions(table: Table, values: dict[str, str], chosen: dict[str, str]) -> Table:
    """Adds the columns that a file's folders stand for, unless the table has them already."""
    codes = np.zeros(len(table.lines), np.int32)
    added = (Column(key, [values[key]], codes) for key in values if key not in table.headers)
    columns = dict(enumerate(added, len(table.headers)))
    if not columns:
        return table
    headers = [*table.headers, *(column.header for column in columns.values())]
    roles = match_columns(headers, chosen)
    named = {role: columns[index] for role, index in roles.items() if index in columns}
    tried = (columns[index] for index in columns_to_try(headers, roles, chosen) if index in columns)
    times = [column for column in tried if look_like_times(column.header, column.texts)]
    return table._replace(
        headers=headers,
        columns=table.columns | tidied(named),
        other_times=[*table.other_times, *times],
    )
