import os
import stat

import pytest

import rmixed
from rmixed._atomic import atomic_file, write_atomically

posix = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and pipes")


@pytest.mark.parametrize(
    ("failure", "seen"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(28, "No space left"), rmixed.FileError)]
)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, failure, seen):
    write_atomically(tmp_path / "file", "old é")
    with pytest.raises(seen), atomic_file(tmp_path / "file") as file:
        file.write(b"half")
        raise failure
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"file": "old é".encode()}


def test_a_place_that_cannot_be_written_is_named(tmp_path):
    for path, cause in {tmp_path / "absent" / "file": "folder does not exist", tmp_path: "is a folder"}.items():
        with pytest.raises(rmixed.FileError, match=cause):
            write_atomically(path, "a")
    with pytest.raises(rmixed.FileError, match="is a folder"):
        write_atomically(f"{tmp_path}/results/", "a")
    with pytest.raises(rmixed.OptionError, match="name of a file"):
        write_atomically(1, "a")


@posix
def test_a_link_and_a_private_mode_survive(tmp_path):
    (tmp_path / "file").touch(0o600)
    (tmp_path / "link").symlink_to("file")
    write_atomically(tmp_path / "link", b"new")
    assert (tmp_path / "link").is_symlink() and (tmp_path / "file").read_bytes() == b"new"
    assert stat.S_IMODE((tmp_path / "file").stat().st_mode) == 0o600


def test_a_read_only_file_is_not_replaced(tmp_path, monkeypatch):
    (tmp_path / "file").write_text("old")
    monkeypatch.setattr(os, "access", lambda path, mode: False)  # modes do not bind a superuser
    with pytest.raises(rmixed.FileError, match="read-only"):
        write_atomically(tmp_path / "file", "new")
    assert (tmp_path / "file").read_text() == "old"


@posix
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with open(os.open(tmp_path / "pipe", os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_atomically(tmp_path / "pipe", b"through")
        assert reader.read() == b"through" and (tmp_path / "pipe").is_fifo()
