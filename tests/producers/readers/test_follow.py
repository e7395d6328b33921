import gzip
import os
from contextlib import closing
from itertools import takewhile

import pytest

from codedcache import InputError
from producers import follow_log
from producers.readers.following import follow
from tests.producers.readers.reading import access_line


def arrived(batches):
    """The files up to the next pause."""
    return [file for batch in takewhile(len, batches) for file in batch.files]


def append(path, text):
    with path.open("a") as file:
        file.write(text)


@pytest.fixture
def followed(save):
    """A log, its batches, and the notes heard."""
    path, heard = save(""), []
    with closing(follow_log(path, on_note=heard.append, poll_seconds=0)) as batches:
        yield path, batches, heard


def test_lines_come_as_they_are_finished(followed):
    path, batches, _ = followed
    assert arrived(batches) == []
    for text, expected in [
        ("My log\n", []),
        ("file,ti", []),
        ("me\nb,2\na,1\nc", ["b", "a"]),
        ("d,3\r", ["cd"]),
    ]:
        append(path, text)
        assert arrived(batches) == expected


def test_rotation_loses_no_line_of_either_file(followed):
    path, batches, _ = followed
    append(path, access_line("GET /1 HTTP/1.1"))
    assert arrived(batches) == ["/1"]
    old = path.rename(path.with_suffix(".1"))
    append(old, access_line("GET /2 HTTP/1.1"))
    assert arrived(batches) == ["/2"]
    append(old, access_line("GET /3 HTTP/1.1"))
    append(path, access_line("GET /4 HTTP/1.1"))
    assert arrived(batches) == ["/3", "/4"]
    append(old, access_line("GET /5 HTTP/1.1"))
    assert arrived(batches) == ["/5"]


def test_a_rotated_file_is_let_go_with_its_last_line(followed, monkeypatch):
    monkeypatch.setattr(follow, "LINGER_SECONDS", -1)
    path, batches, _ = followed
    append(path, "user,file\nu,a\nu,b")
    assert arrived(batches) == ["a"]
    path.unlink()
    append(path, "file,user\nc,u\n")
    assert arrived(batches) == ["b", "c"]


@pytest.mark.parametrize("start", ["user,file\n", "", "\0" * 5000], ids=["header", "no header", "hole"])
def test_truncation_is_seen_even_after_the_file_has_grown_back(followed, start):
    path, batches, _ = followed
    append(path, "user,file\nu,a\n")
    assert arrived(batches) == ["a"]
    path.write_text(start + "u,b\n" * 10)
    assert arrived(batches) == ["b"] * 10


def test_a_table_with_no_header_goes_on_though_an_id_reads_like_a_column(followed):
    path, batches, _ = followed
    append(path, "user,file\nu,a\n")
    assert arrived(batches) == ["a"]
    path.write_text("u,b\nu,item\nu,c\n")
    assert arrived(batches) == ["b", "item", "c"]


def test_skipped_lines_are_told_at_once_and_totalled_at_the_end(followed):
    path, batches, heard = followed
    append(path, "file,time\na,1\nb,soon\n")
    assert arrived(batches) == ["a"]
    append(path, 'c,later\n"d,2\ne,3\n')
    assert arrived(batches) == ["e"]
    assert "1 line: an unreadable time" in heard[0]
    batches.close()
    assert any("2 lines: an unreadable time" in note for note in heard)


def test_a_pipe_is_followed_to_its_end():
    reading, writing = os.pipe()
    batches = follow_log(f"/dev/fd/{reading}", poll_seconds=0)
    os.write(writing, b"file\na\nb")
    assert arrived(batches) == ["a"]
    os.close(writing)
    assert [file for batch in batches for file in batch.files] == ["b"]
    os.close(reading)


def test_what_cannot_be_followed(save, tmp_path):
    for path, cause in [
        (tmp_path / "absent", "No such file"),
        (tmp_path, "folder"),
        (save(gzip.compress(b"file\na\n")), "gzip"),
        (save("no log\n" * 10), "--file-column"),
    ]:
        with pytest.raises(InputError, match=cause):
            next(follow_log(path))
