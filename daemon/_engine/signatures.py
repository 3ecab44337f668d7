"""The slowest kernels of a tick's second half, with arguments of the types that it gives them.

A second process compiles these while the first is busy with the first half.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ngarch.daemon._conventions.calendar import Calendar
from ngarch.daemon._market.book import Book
from ngarch.daemon._solver import descent, smiles
from ngarch.daemon._solver.objective import Objective
from ngarch.daemon._surface import errors, fair, scores, valuation, variance
from ngarch.surrogate._pricing.surrogate import Surrogate


def late_kernels(surrogate: Surrogate) -> dict[Callable[..., Any], tuple[object, ...]]:
    book, patch = Book(Calendar()), surrogate._expand(np.zeros(6))
    chain, market, expiries = book.chain, book.market, book.chain.expiries
    row, table, counts, flags = np.ones(2), np.ones((2, 2)), np.ones(2, int), np.ones(2, np.uint8)
    problem = descent.Problem(book.sample, Objective(1.0, False, False), row, 1.0, 1.0)
    surface = fair.Fair(row, table, table, np.ones((2, 2, 2)), counts, counts, row)
    basis = scores.Basis(1.0, 1.0, False, 1.0, 1.0, 1.0)
    return {
        descent.descend: (patch, problem, row, 1.0, 1, row, table),
        fair._fit: (expiries, market, table, table, surface),
        smiles.model_smiles: (patch, row, expiries, row, row),
        scores.price_and_score: (chain, market, row, row, counts, basis, row, flags),
        valuation.value_chain: (chain, row, table, basis, flags),
        errors.log_errors: (expiries, market, table, surface),
        variance.vol_30d: (expiries, row, table),
    }
