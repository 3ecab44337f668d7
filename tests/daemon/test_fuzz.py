"""Whatever arrives is refused or answered, and no number that is not finite goes out unflagged."""

import msgpack
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from ngarch.daemon import Flag
from ngarch.daemon._engine.book.quotes import QuoteDecoder
from ngarch.daemon._engine.tick.result import Prices
from ngarch.daemon._options import Limits
from ngarch.daemon._vocabulary import RefusedError
from ngarch.daemon._wire import encoder
from tests.support import COLUMNS, DAY, NOW, make_engine, market, pack, pack_arrays, plus, rows

BASE = market(days=(6, 40), strikes=7)

scalars = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-(2**63), 2**64 - 1),
    st.floats(),
    st.text(max_size=4),
    st.binary(max_size=16),
    st.builds(msgpack.ExtType, st.integers(0, 9), st.binary(max_size=4)),
    st.just(msgpack.Timestamp(1)),
)
anything = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=5,
)
magnitudes = st.floats(-12, 12).map(lambda power: 10.0**power)
prices = st.one_of(magnitudes, st.floats(0, 30), st.floats())
quote_rows = st.tuples(
    st.sampled_from(
        [NOW + left for left in (1, 10**9, DAY, 6 * DAY, 40 * DAY, 400 * DAY, 18_000 * DAY)]
    ),
    st.one_of(st.floats(80, 120), magnitudes),
    st.booleans(),
    prices,
    prices,
)


def check(engine, payload):
    try:
        engine.accept("SPX", payload)
    except RefusedError:
        return
    answer = engine.answer("SPX")
    fit, out = answer.fit_message(), answer.prices_message()
    priced = out["flags"] & Flag.NO_PRICE == 0
    for name in Prices._fields:
        assert np.isfinite(out[name][priced]).all()
        assert np.isnan(out[name][~priced]).all()
    assert (out["price"][priced] >= 0).all()
    assert len(answer.greeks_message()["fair_error"]) == len(priced)
    assert answer.surface_message()["seq"] == answer.smile_message()["seq"]
    assert (out["fair"][priced] >= 0).all()
    assert priced.all() or fit["status"] != "ok"
    assert np.isfinite(list((fit["params"] or {}).values())).all()
    assert msgpack.unpackb(encoder()(fit))["status"] == out["status"]


@settings(max_examples=400)
@given(st.lists(st.tuples(st.integers(0, len(pack(BASE)) - 1), st.integers(0, 255)), max_size=6))
def test_corrupted_bytes(flips):
    payload = bytearray(pack(BASE))
    for at, byte in flips:
        payload[at] = byte
    check(make_engine(calendar="24/7"), bytes(payload))


@settings(max_examples=400)
@given(st.sampled_from([*BASE, "v", "dividend_yield"]), anything, st.booleans())
def test_any_value_in_any_field(name, value, as_cell):
    if as_cell and name in COLUMNS:
        value = [value, *BASE[name][1:].tolist()]
    check(make_engine(calendar="24/7"), pack_arrays(BASE | {name: value}))


times = st.sampled_from([0, NOW, NOW + DAY, float(NOW), 2**62])
fields = st.one_of(
    st.tuples(st.sampled_from([*BASE, "v", "dividend_yield", "exercise", "other"]), anything),
    st.tuples(st.just("exercise"), st.sampled_from(["american", "european", "American"])),
    st.tuples(st.just("events"), st.lists(times | scalars, max_size=3)),
    st.tuples(st.just("dividends"), st.lists(st.tuples(times, prices | scalars), max_size=3)),
)


@settings(max_examples=1000)
@given(st.lists(fields, max_size=2))
def test_the_quick_way_in_and_the_careful_one_agree(changes):
    decoder = QuoteDecoder(Limits())
    payload = msgpack.packb(msgpack.unpackb(pack(BASE)) | dict(changes))

    def outcome(decode):
        try:
            return repr(decode(payload))
        except RefusedError as refusal:
            return refusal.cause, str(refusal)

    assert outcome(decoder) == outcome(decoder._examine)


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(
            st.lists(quote_rows, min_size=1, max_size=12),
            st.integers(0, 28),
            st.none() | magnitudes,
            st.booleans(),
        ),
        min_size=1,
        max_size=3,
    ),
    st.sampled_from(["vol", "price"]),
)
def test_any_run_of_well_formed_messages(messages, objective):
    engine = make_engine(objective=objective, min_steps=0.01)
    for seq, (extra, kept, spot, snapshot) in enumerate(messages, 1):
        check(
            engine,
            pack(
                plus(rows(BASE, slice(kept)), *extra)
                | {"seq": seq, "spot": spot, "snapshot": snapshot}
            ),
        )
