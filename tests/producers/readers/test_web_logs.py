import json

import pytest

from producers.readers.input import unpacking
from tests.producers.readers.reading import ACCESS_EPOCH, access_line, files, read, refused, skipped

LINE = access_line()


def test_a_request_is_a_get_that_was_served(save):
    lines = [access_line(f"GET /{status} HTTP/1.1", status) for status in (200, 206, 304, 301, 404)]
    path = save(
        "".join(
            [*lines, access_line("HEAD /a HTTP/1.1"), access_line(r"\x16\x03", 400), access_line("", 400)]
        )
    )
    assert files(path, strict=True) == ["/200", "/206", "/304"]
    assert skipped(path) == {"not answered 200, 206 or 304": [4, 5], "not a GET": [6, 7, 8]}


@pytest.mark.parametrize(
    "line",
    [
        LINE.partition(' "-"')[0],
        LINE[:-4],
        "www.example.com:443 " + LINE,
        "www.example.com " + LINE,
        "192.0.2.1:80 " + LINE,
        "Mar  1 10:00:00 web1 nginx[812]: " + LINE,
        "web-1  | " + LINE,
        "2024-03-01T10:00:00.1Z stdout F " + LINE,
        LINE.replace("- -", "- Ann Lee"),
        LINE.replace("- -", "ident ann"),
        LINE.replace("10.0.0.1", "10.0.0.1, 10.0.0.2"),
        LINE.replace(" HTTP/1.1", ""),
        LINE.replace("01/Mar/2024:10:00:00 +0000", "2024-03-01T11:00:00+01:00"),
        "  " + LINE.replace(" ", "\N{NO-BREAK SPACE}"),
    ],
)
def test_forms_of_an_access_line(save, line):
    assert read(save(line)) == [("10.0.0.1", "/a", ACCESS_EPOCH)]


def test_usual_and_unusual_lines_keep_their_order(save):
    urls = ["/a", "/with space", "/b", r"/say\"hi\"", "/é", "/c"]
    assert files(save("".join(access_line(f"GET {url} HTTP/1.0", client="::1") for url in urls))) == urls


def test_broken_lines_are_reported(save):
    path = save(LINE[40:] + LINE + "\n" + LINE[:60] + "\n" + LINE)
    assert skipped(path) == {"empty": [3], "not in the common or combined log format": [1, 4]}
    assert "line 1" in refused(path, strict=True)


@pytest.mark.parametrize("separator", [" ", "\t"])
def test_w3c_logs(save, separator):
    head = "#Software: a b c d e f 200\n#Fields: date time s-ip cs-method cs-uri-stem c-ip sc-status\n"
    row = "2024-03-01 10:00:00 s GET /a,b;c c 200\n".replace(" ", separator)
    path = save(head + row + head + row + row.replace("200", "404"))
    assert read(path, strict=True) == [("c", "/a,b;c", ACCESS_EPOCH)] * 2
    assert skipped(path)["a comment"] == [4, 5]
    assert "line 5: the columns change" in refused(save(head + row + head.replace("s-ip ", "") + row))
    assert "--file-column" in refused(save("#Fields: date time\n" + row))


def test_a_table_parted_by_spaces_names_the_flag(save):
    path = save("user file\nc /a\n")
    assert "--separator ' '" in refused(path)
    assert read(path, separator=" ") == [("c", "/a", None)]


def test_strip_query(save):
    path = save(access_line("GET /a?b=1?c HTTP/1.1"))
    assert (files(path), files(path, strip_query=True)) == (["/a?b=1?c"], ["/a"])


@pytest.mark.parametrize(
    "record",
    [
        {"user": "c", "file": "/a", "time": ACCESS_EPOCH},
        {
            "host": "site",
            "remote_addr": "c",
            "request": "GET /a HTTP/2",
            "status": "200",
            "msec": "1709287200",
        },
        {
            "user": "-",
            "host": "c",
            "method": "GET",
            "path": "/a",
            "code": 200,
            "@timestamp": "2024-03-01T10:00Z",
        },
        {"ts": ACCESS_EPOCH, "status": 304, "request": {"remote_ip": "c", "method": "GET", "uri": "/a"}},
        {"ts": ACCESS_EPOCH, "user_id": "", "request": {"client_ip": "c", "uri": "/a"}},
        {"ts": ACCESS_EPOCH, "user": None, "ip": "c", "url": "/a"},
        {"ClientAddr": "c:50123", "ClientHost": "c", "RequestPath": "/a", "StartUTC": "2024-03-01T10:00:00Z"},
    ],
)
def test_json_lines_of_common_servers(save, record):
    assert read(save(json.dumps(record))) == [("c", "/a", ACCESS_EPOCH)]


@pytest.mark.parametrize("blank", ["", "-"])
def test_a_blank_login_column_gives_way_to_the_client(save, blank):
    table = f"ip,user,url\nc,{blank},/a\n"
    assert read(save(table)) == [("c", "/a", None)]
    assert read(save(table + "c,ann,/b\n"))[1] == ("ann", "/b", None)
    assert read(save(table), user_column="user") == [(None, "/a", None)]


def test_json_ids_and_broken_lines(save):
    lines = ["// note", '{"file": 2858}', '{"file": "007"}', '{"file": tr', "", '[{"file": 1}, {"file": 2}]']
    path = save("\n".join([*lines, '{"file": true}', "5"]))
    assert files(path) == ["2858", "007", "1", "2"]
    assert skipped(path) == {"a comment": [1], "empty": [5], "not a JSON object": [4, 8], "no file id": [7]}


def test_a_number_that_lost_digits_is_no_id(save):
    assert skipped(save(f'{{"file": {2**63}}}\n{{"file": {10**30}}}')) == {"no file id": [2]}


def test_json_keys_by_flag(save):
    path = save('{"asset": {"key": "a"}}\n')
    assert "'asset.key'" in refused(path)
    assert files(path, file_column="asset.key") == ["a"]


def test_a_json_key_may_turn_up_late(save, monkeypatch):
    monkeypatch.setattr(unpacking, "CHUNK_BYTES", 1024)
    start = '{"file": "a"}\n' * 300
    assert read(save(start + '{"file": "b", "user": "u"}\n'))[-2:] == [(None, "a", None), ("u", "b", None)]


def test_json_arrays(save):
    records = [{"file": "a"}, {"file": "b"}]
    assert files(save(json.dumps(records))) == ["a", "b"]
    assert files(save('[\n{"file": "a"},\n{"file": "b"}\n]\n'), strict=True) == ["a", "b"]
    assert "one object on each line" in refused(save(json.dumps(records, indent=2)))


@pytest.mark.parametrize(
    ("name", "requests"),
    [("ml-latest-small", 100_836), ("nasa-1995-08-01.tsv", 9_719), ("apache-combined.log", 9_581)],
)
def test_real_logs_need_no_flags(real_data, name, requests):
    times = [time for _, _, time in read(real_data / name, strict=True)]
    assert len(times) == requests
    assert times == sorted(times)
