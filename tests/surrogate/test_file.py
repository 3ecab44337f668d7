import hashlib

import pytest

from ngarch.surrogate import InputError, load
from ngarch.surrogate._base.files import replacing
from tests.support import PARAMS, ROOT

FIRST_VERSION = ROOT / "tests/data/v1"


def resealed(data):
    return data[:-32] + hashlib.sha256(data[:-32]).digest()


@pytest.mark.parametrize("name", ["train.ngs", "hierarchical.ngs"])
def test_files_of_version_1_still_open(name):
    price = load(FIRST_VERSION / name).price(
        PARAMS, steps=20, strike=95, forward=100, is_call=False
    )
    assert price == pytest.approx(
        load().price(PARAMS, steps=20, strike=95, forward=100, is_call=False), rel=3e-3
    )


@pytest.mark.parametrize(
    ("damage", "named"),
    [
        (lambda data: b"", "not a surrogate file"),
        (lambda data: b"\x80\x04pickle" + data, "not a surrogate file"),
        (lambda data: data[:12], "cut short"),
        (lambda data: data[:-100], "checksum"),
        (lambda data: data[:2000] + bytes([data[2000] ^ 1]) + data[2001:], "checksum"),
        (lambda data: data[:8] + b"\2" + data[9:], "version 2, newer"),
        (lambda data: resealed(data[:-40] + data[-32:]), "do not match"),
        (lambda data: resealed(data.replace(b'"d":12', b'"d":13')), "do not match"),
        (lambda data: resealed(data.replace(b"train", b"brain")), "bad header"),
        (lambda data: resealed(data[:-36] + b"\xff" * 36), "not finite"),
    ],
)
def test_damage_gets_one_line(tmp_path, damage, named):
    (path := tmp_path / "bad.ngs").write_bytes(damage((FIRST_VERSION / "train.ngs").read_bytes()))
    with pytest.raises(InputError, match=named) as error:
        load(path)
    assert "\n" not in str(error.value)


def test_a_link_is_written_through(tmp_path):
    (link := tmp_path / "link").symlink_to(tmp_path / "real")
    with replacing(link) as file:
        file.write(b"new")
    assert (link.is_symlink(), link.read_bytes()) == (True, b"new")


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "kept").write_text("old")

    def fail_midway():
        with replacing(path) as file:
            file.write(b"new")
            raise KeyError

    with pytest.raises(KeyError):
        fail_midway()
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
