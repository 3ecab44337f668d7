"""The kernels of a tick's second half, and those that few ticks need, with sample arguments.

A second process compiles these while the first is busy with the first half.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ngarch.daemon._conventions.calendar import Calendar
from ngarch.daemon._conventions.timeline import Window
from ngarch.daemon._engine.audit.american import mend_calendar
from ngarch.daemon._engine.audit.passes import price_and_audit, price_resting
from ngarch.daemon._engine.book.book import Book
from ngarch.daemon._engine.carry import dividends, exercise, forwards
from ngarch.daemon._engine.carry.curves import PRIORS, Payouts
from ngarch.daemon._engine.records.chain import Dates, Moment, Passed
from ngarch.daemon._engine.records.terms import Assumptions
from ngarch.daemon._engine.solver import descent, estimates
from ngarch.daemon._engine.solver.objective import Objective, jump_variance
from ngarch.daemon._engine.surface import earnings, errors, fair, gaps, prices, valuation
from ngarch.daemon._engine.tick.pricing import Buffers
from ngarch.surrogate._options.black import time_values
from ngarch.surrogate._pricing.smile import patch_error
from ngarch.surrogate._pricing.surrogate import Surrogate


def late_kernels(surrogate: Surrogate) -> dict[Callable[..., Any], tuple[object, ...]]:
    book, patch = Book(Calendar()), surrogate._expand(np.zeros(6))
    tables, kept = book.kept, Buffers(book).kept
    row, table, flags = np.ones(2), np.ones((2, 2)), np.ones(2, np.uint8)
    problem = descent.Problem(book.sample, Objective(1.0, False, False), row, 1.0, 1.0)
    basis = prices.Basis(True, False, 1.0, 1.0, 1.0, 1, 1.0)
    now = Moment(0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, Passed())
    dates = Dates(np.ones(2, np.int64), 1.0, Window())
    assumed = Assumptions(True, False, 1.0, 1.0, 1.0, 1.0, 1.0)
    return {
        exercise.smooth_deviations: (tables, True),
        exercise.assess: (tables, row, row),
        descent.descend: (patch, problem, row, 1.0, 1, row, table),
        fair.fit_surface: (patch, row, tables, kept, 1.0),
        price_and_audit: (tables, kept, basis, now, 1, row, flags),
        mend_calendar: (tables, np.ones(2, np.int64), row, flags),
        estimates.estimates: (table, row, table, 1),
        valuation.value_chain: (tables, table, basis, row),
        errors.log_errors: (tables, kept),
        gaps.gap_smiles: (patch, row, tables, kept, row, np.ones(2, np.int64)),
        price_resting: (patch, row, tables, kept, basis, row, flags),
        patch_error: (patch, row),
        jump_variance: (1.0,),
        time_values: (row, row),
        forwards.count_events: (book.chain.expiries, 1, dates, dates),
        dividends.weigh_dividends: (tables, assumed, PRIORS, Payouts(table)),
        earnings.weigh_events: (table, np.ones(2, np.int64), 1.0, earnings.PRIORS),
    }
