import pytest

from codedcache.errors import InputError
from codedcache_cli.delivery.inputs import lookalikes, read_demands, read_placement


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_unicode_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "d.json").write_bytes('{\r\n"zoë": "007"}\r\n'.encode(encoding))
    assert read_demands(tmp_path / "d.json") == {"zoë": "007"}


def test_an_id_that_misses_the_group_by_its_unicode_form_is_noticed():
    assert lookalikes(["caf\u00e9", "7", "cafe"], ["cafe\u0301", 7]) == ["caf\u00e9"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b" \n", "is empty"),
        (b'{"cache": 1}\n{"cache": 2}\n', "more than one object: `codedcache tail placements --latest"),
        (b'{"cache": 1,\n"cache": 2}', "'cache' more than once"),
        (b'{"cache": 1,\n files}', "line 2, column 2"),
        (b'{"files": ["zo\xeb"]}', "save it as UTF-8"),
        (b"[1]", "one JSON object"),
        (b"[" * 100_000, "nested too deeply"),
    ],
    ids=["empty", "two", "repeated", "syntax", "latin-1", "array", "deep"],
)
def test_what_is_wrong_is_named(tmp_path, data, message):
    (tmp_path / "p.json").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_placement(tmp_path / "p.json")
