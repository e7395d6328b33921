"""Seeded hits on a web server, written as servers and log shippers write them."""

import json
import random
import time
from collections import Counter
from dataclasses import dataclass

from tests.helpers import zipf_files

START = 1_700_000_000
START_UP = "2023/11/14 22:13:20 [notice] 1#1: start worker processes"
PATH = "/var/log/nginx/access.log"


@dataclass
class Hit:
    user: str
    url: str
    second: int
    method: str = "GET"
    status: int = 200
    size: int = 1000
    site: str | None = None

    @property
    def iso(self):
        return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(self.second))

    @property
    def line(self):
        moment = time.strftime("%d/%b/%Y:%H:%M:%S +0000", time.gmtime(self.second))
        request = f"{self.method} {self.url} HTTP/1.1"
        return f'{self.user} - - [{moment}] "{request}" {self.status} {self.size} "-" "curl/8.5"'

    @property
    def json(self):
        fields = {"time_iso8601": self.iso, "remote_addr": self.user, "request_method": self.method}
        fields |= {"request_uri": self.url, "status": self.status, "body_bytes_sent": self.size}
        return json.dumps(fields | ({} if self.site is None else {"site": self.site}))

    @property
    def skip(self):
        return "method" if self.method != "GET" else "status" if self.status >= 400 else None


def hits(count, seed, first=0):
    """In order of time, as `simulate` would sort them."""
    draw = random.Random(seed)
    return [
        Hit(
            f"192.0.2.{draw.randrange(1, 30)}",
            f"/v/{file}.ts" + draw.choice(["", "", "?t=1"]),
            START + (first + number) // 3,
            draw.choices(["GET", "POST"], [12, 1])[0],
            draw.choices([200, 206, 304, 404, 503], [20, 1, 1, 2, 1])[0],
            3000 + 37 * int(file[1:]),
        )
        for number, file in enumerate(zipf_files(count, 40, seed))
    ]


def skips(sent):
    return Counter(hit.skip for hit in sent if hit.skip)


def vector(text, hit):
    fields = {"file": PATH, "host": "web-1", "message": text, "source_type": "file", "timestamp": hit.iso}
    return json.dumps(fields)


def fluent_bit(text, hit):
    return json.dumps({"@timestamp": hit.second + 0.25, "log": text})


def filebeat(text, hit):
    beat = {"@timestamp": hit.iso, "@metadata": {"beat": "filebeat", "type": "_doc", "version": "8.13.0"}}
    source = {"log": {"offset": 7, "file": {"path": PATH}}, "input": {"type": "filestream"}}
    return json.dumps(beat | source | {"message": text, "host": {"name": "web-1"}})


def docker(text, hit):
    return json.dumps({"log": text + "\n", "stream": "stdout", "time": hit.iso})


SHAPES = {"raw": lambda hit: hit.line, "json": lambda hit: hit.json} | {
    f"{wrap.__name__} {inner}": lambda hit, wrap=wrap, inner=inner: wrap(getattr(hit, inner), hit)
    for wrap in (vector, fluent_bit, filebeat, docker)
    for inner in ("line", "json")
}


def in_any_shape(sent, seed):
    draw = random.Random(seed)
    shapes = [*SHAPES.values(), lambda hit: "\0\0\0\0\7" + hit.json]
    return [draw.choice(shapes)(hit).encode() for hit in sent]
