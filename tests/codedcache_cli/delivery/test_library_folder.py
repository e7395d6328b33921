import os

import pytest

from codedcache.errors import InputError
from codedcache_cli.delivery.library_folder import LibraryFolder


@pytest.fixture
def folder(tmp_path):
    root = tmp_path / "library"
    (root / "a").mkdir(parents=True)
    (root / "a" / "b.png").write_bytes(b"picture")
    (root / "index.html").write_bytes(b"home")
    (tmp_path / "library-private").write_bytes(b"private")
    (root / "inside").symlink_to(root / "a" / "b.png")
    (root / "outside").symlink_to(tmp_path / "library-private")
    (root / "up").symlink_to(tmp_path)
    (root / "a" / "index.html").symlink_to(tmp_path / "library-private")
    (root / "loop").symlink_to("loop")
    os.mkfifo(root / "pipe")
    (tmp_path / "link").symlink_to(root)
    return LibraryFolder(tmp_path / "link")


def test_ids_may_be_url_paths_folders_and_links_that_stay_inside(folder):
    assert {folder[file] for file in ("a/b.png", "/a/b.png", "//a/./b.png", "inside")} == {b"picture"}
    assert folder["/"] == b"home"
    assert sorted(folder) == ["a/b.png", "index.html"]


@pytest.mark.parametrize(
    "file", ["../library-private", "/a/../../library-private", "outside", "up/library-private", "/a/", "a\0"]
)
def test_no_id_leads_outside(folder, file):
    with pytest.raises(InputError, match="is refused"):
        folder[file]


def test_accents_may_be_composed_another_way_on_disk(folder, tmp_path):
    (tmp_path / "library" / "cafe\u0301").write_bytes(b"menu")
    assert folder["caf\u00e9"] == b"menu"


def test_an_absolute_path_is_looked_for_inside(folder, tmp_path):
    assert str(tmp_path / "library-private") not in folder
    assert "a/b.png/c" not in folder


def test_a_link_swapped_in_after_the_check_is_not_followed(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(folder, "path_of", lambda file: (tmp_path / "library").resolve() / file)
    with pytest.raises(InputError, match="cannot read"):
        folder["up/library-private"]


@pytest.mark.parametrize("file", ["pipe", "loop", "x" * 2000], ids=["pipe", "loop", "long"])
def test_what_cannot_be_read_is_named(folder, file):
    with pytest.raises(InputError, match=file):
        folder[file]


def test_the_library_must_be_a_folder(tmp_path):
    with pytest.raises(InputError, match="is not a folder"):
        LibraryFolder(tmp_path / "absent")


def test_runs_of_a_file_are_all_of_one_edition(folder, tmp_path):
    assert (folder.size("inside"), folder.read("inside", 3, 9)) == (7, b"ture")
    (tmp_path / "newer").write_bytes(b"PICTURE")
    (tmp_path / "newer").replace(tmp_path / "library" / "a" / "b.png")
    with pytest.raises(InputError, match="'inside' changed while it was being read"):
        folder.read("inside", 0, 3)


@pytest.mark.parametrize(
    ("file", "message"),
    [("absent", "has no file"), ("outside", "is refused"), ("pipe", "not a regular file")],
)
def test_runs_are_guarded_like_whole_files(folder, file, message):
    with pytest.raises(InputError, match=message):
        folder.size(file)
