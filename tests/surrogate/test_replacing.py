"""Files that are written whole or not at all, and what killed writers leave of them."""

import pytest

from ngarch.surrogate._base.files import replacing


def names_in(folder):
    return sorted(each.name for each in folder.iterdir())


@pytest.mark.parametrize("name", ["prices.csv", "[a]+ (b)*.csv"])
def test_abandoned_partial_files_are_deleted_and_no_others(tmp_path, name):
    abandoned = [f".{name}.1.partial", f".{name}.00c0ffee.partial"]
    others = [f".{name}.notes.partial", f".{name}.gz.1.partial", ".other.1.partial"]
    for each in abandoned + others:
        (tmp_path / each).write_text("half")
    with replacing(tmp_path / name) as file:
        file.write(b"whole")
    assert names_in(tmp_path) == sorted([name, *others])


def test_the_partial_file_of_a_living_writer_is_left_alone(tmp_path):
    path = tmp_path / "prices.csv"
    with replacing(path) as slow:
        slow.write(b"slow")
        with replacing(path) as quick:
            quick.write(b"quick")
        assert path.read_text() == "quick"
    assert path.read_text() == "slow"
    assert names_in(tmp_path) == ["prices.csv"]


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("old")
    with pytest.raises(ZeroDivisionError), replacing(path) as file:
        file.write(b"%d" % (1 // 0))
    assert path.read_text() == "old"
    assert names_in(tmp_path) == ["prices.csv"]
