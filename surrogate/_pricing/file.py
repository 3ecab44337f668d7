"""The surrogate file, version 1.

    "NGARCHSG" | version, header length: uint32 | JSON header | float32 arrays | SHA-256 of it all

Numbers are little-endian. The header has the recipe, the measured error and the arrays' shapes.
"""

import hashlib
import math
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel, PositiveInt, ValidationError

from ngarch.surrogate._approx.train import Train
from ngarch.surrogate._approx.tree import Tree
from ngarch.surrogate._base.errors import InputError, explain
from ngarch.surrogate._base.files import replacing
from ngarch.surrogate._pricing.recipe import Recipe

VERSION = 1
_MAGIC = b"NGARCHSG"
_PREFIX = struct.Struct("<8sII")
_DIGEST = 32


class Accuracy(BaseModel, frozen=True):
    """Implied-volatility error against the reference pricer, at random points off the grid."""

    rms_bp: float
    p99_bp: float
    max_bp: float
    points: int


class _Header(BaseModel):
    recipe: Recipe
    accuracy: Accuracy
    shapes: list[list[PositiveInt]]


class Contents(NamedTuple):
    polynomial: Train | Tree
    recipe: Recipe
    accuracy: Accuracy
    id: str


def write(path: Path, polynomial: Train | Tree, recipe: Recipe, accuracy: Accuracy) -> None:
    arrays = [np.ascontiguousarray(array, "<f4") for array in polynomial._arrays]
    shapes = [list(array.shape) for array in arrays]
    header = _Header(recipe=recipe, accuracy=accuracy, shapes=shapes).model_dump_json().encode()
    header += b" " * (-(_PREFIX.size + len(header)) % 64)  # Aligns the arrays.
    parts = [_PREFIX.pack(_MAGIC, VERSION, len(header)), header, *(a.tobytes() for a in arrays)]
    body = b"".join(parts)
    with replacing(path) as out:
        out.write(body)
        out.write(hashlib.sha256(body).digest())


def read(path: Path) -> Contents:
    with path.open("rb") as source:
        prefix = source.read(_PREFIX.size)
        if not prefix.startswith(_MAGIC):
            raise InputError(f"{path} is not a surrogate file")
        data = prefix + source.read()
    if len(data) < _PREFIX.size + _DIGEST:
        raise InputError(f"{path} is damaged: it is cut short")
    _, version, length = _PREFIX.unpack(prefix)
    if version > VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {VERSION} that this "
            "release reads: upgrade ngarch"
        )
    body = memoryview(data)[:-_DIGEST]
    if hashlib.sha256(body).digest() != data[-_DIGEST:]:
        raise InputError(f"{path} is damaged: its checksum does not match")
    try:
        header = _Header.model_validate_json(data[_PREFIX.size : _PREFIX.size + length])
    except ValidationError as error:
        raise InputError(f"{path} has a bad header: {explain(error)}") from None

    sizes = [math.prod(shape) for shape in header.shapes]
    payload = body[_PREFIX.size + length :]
    if len(payload) != 4 * sum(sizes) or not _fits(header):
        raise InputError(f"{path} is damaged: its arrays do not match its recipe")
    numbers = np.frombuffer(payload, "<f4")
    if not np.isfinite(numbers).all():
        raise InputError(f"{path} is damaged: it holds numbers that are not finite")
    arrays = list(map(np.reshape, np.split(numbers, np.cumsum(sizes)[:-1]), header.shapes))
    polynomial = Train(arrays) if header.recipe.reduction == "train" else Tree(arrays)
    return Contents(polynomial, header.recipe, header.accuracy, data[-_DIGEST:].hex()[:16])


def _fits(header: _Header) -> bool:
    """Whether the shapes chain together as the recipe's reduction requires."""
    counts = header.recipe.shape
    if len(header.shapes) != len(counts) or not all(header.shapes):
        return False
    if header.recipe.reduction == "train":
        ranks = [1, *(shape[-1] for shape in header.shapes[:-1]), 1]
        return header.shapes == [[ranks[i], n, ranks[i + 1]] for i, n in enumerate(counts)]
    ranks = header.shapes[-1][:-1]
    return header.shapes == [[*ranks[: i + 1], n] for i, n in enumerate(counts)]
