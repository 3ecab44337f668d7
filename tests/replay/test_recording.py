import pytest

from ngarch.replay import _recording as recording
from ngarch.surrogate import InputError
from tests.support import ROOT, make_engine

MESSAGES = [(1, [b"quotes/A/", b"one"]), (2, [b"odd"]), (3, [b"quotes/B/", b"three"])]


@pytest.fixture
def path(tmp_path):
    with recording.Recorder(tmp_path / "feed.ngr") as recorder:
        for message in MESSAGES:
            recorder.append(*message)
    return tmp_path / "feed.ngr"


def contents(path):
    return [tuple(record) for record in recording.read(path, print)]


def test_a_recording_cut_anywhere_reads_and_can_be_continued(path):
    whole, counts = path.read_bytes(), set()
    for length in range(len(whole) + 1):
        path.write_bytes(whole[:length])
        kept = contents(path)
        with recording.Recorder(path) as recorder:
            recorder.append(9, [b"more"])
        assert contents(path) == [*MESSAGES[: len(kept)], (9, [b"more"])]
        counts.add(len(kept))
    assert counts == {0, 1, 2, 3}


def test_zeros_left_by_a_power_cut_are_an_end(path):
    path.write_bytes(path.read_bytes() + bytes(4096))
    assert contents(path) == MESSAGES


@pytest.mark.parametrize(
    ("at", "named"), [(0, "not a recording"), (9, "newer"), (14, "damaged"), (28, "damaged")]
)
def test_damage_is_named_and_never_written_over(path, at, named):
    damaged = bytearray(path.read_bytes())
    damaged[at] ^= 0x40
    path.write_bytes(damaged)
    for attempt in (contents, recording.Recorder):
        with pytest.raises(InputError, match=named):
            attempt(path)
    assert path.read_bytes() == damaged


def test_two_recorders_cannot_share_a_file(path):
    with recording.Recorder(path), pytest.raises(InputError, match="another process"):
        recording.Recorder(path)


def test_a_recording_of_version_1_still_opens():
    engine = make_engine(calendar="24/7")
    for _, (_, payload) in contents(ROOT / "tests/data/v1/quotes.ngr"):
        engine.accept("SPX", payload)
    fit = engine.answer("SPX").fit_message()
    assert (fit["quote_seq"], fit["status"]) == (2, "ok")
