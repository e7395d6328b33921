"""One made-up request in each format, and the ways that a line gets wrapped."""

import json

TIME = 1710425130.0
ISO = "2024-03-14T14:05:30Z"
ACCESS = '192.0.2.1 - - [14/Mar/2024:14:05:30 +0000] "GET /a HTTP/1.1" 200 512 "-" "curl/8"'
_HAPROXY = "[14/Mar/2024:14:05:30.000] front~ back/s1 0/0/1/4/+5 200 +512 - - ---- 2/1/0/0/0 0/0"
_ENVOY = f'[{ISO}] "GET /a HTTP/2" 200 -'
_CADDY = {
    "request": {
        "remote_ip": "192.0.2.1",
        "method": "GET",
        "host": "site",
        "uri": "/a",
        "headers": {"Url": "x"},
    },
    "user_id": "",
    "size": 512,
    "status": 200,
}
_S3 = "79a59df9 bucket [14/Mar/2024:14:05:30 +0000] 192.0.2.1 - 3E57 REST.GET.OBJECT"
_BALANCER = '0.001 0.002 0.000 200 200 34 512 "GET /a HTTP/2.0" "curl/8" - -'

V4, V6 = "192.0.2.1", "2001:db8::1"
LINES = {
    "combined": (ACCESS, V4),
    "HTTP/3": (ACCESS.replace("1.1", "3.0").replace(V4, V6), V6),
    "escaped quotes": (ACCESS.replace("curl/8", r"a \"b\" 404 c") + " 0.003 HIT", V4),
    "with a port": (ACCESS.replace(V4, f"[{V6}]:443"), V6),
    "no client": (ACCESS.replace(V4, "-"), None),
    "site first": ("www.example.com " + ACCESS.replace("- -", "-"), V4),
    "cache status": (ACCESS.replace("] ", "] HIT "), V4),
    "Fastly": (f"<134>{ISO} cache-ams1 logs[7]: " + ACCESS.replace("- -", '"-" "-"'), V4),
    "Squid": (f"1710425130.000      3 {V6} TCP_MEM_HIT/200 512 GET /a ann HIER_NONE/- text/html", V6),
    "HAProxy": (f'{V4}:4000 {_HAPROXY} "GET /a HTTP/1.1"', V4),
    "httpslog": (f'{V6}:400 {_HAPROXY} {{a b|c}} {{}} "GET /a HTTP/2.0" 0/0/0/0/0 site/TLSv1.3/AES', V6),
    "Envoy": (f'{_ENVOY} 0 512 3 2 "{V4}, 10.0.0.1" "curl/8" "id" "site" "10.0.0.2:80"', V4),
    "Istio": (
        f'{_ENVOY} via_upstream - "-" 0 512 3 2 "-" "curl/8" "id" "site" "10.0.0.2:80" inbound|80|| '
        f"127.0.0.6:1 10.0.0.2:80 [{V6}]:4000 - default",
        V6,
    ),
    "S3": (f'{_S3} /a "GET /bucket/a?sig=1 HTTP/1.1" 200 - 512 900 7 6 "-" "curl/8" - id SigV4', V4),
    "ALB": (f"h2 {ISO} app/lb/1 {V6}:400 - {_BALANCER} arn", V6),
    "ELB": (f"{ISO} lb {V4}:4000 10.0.0.2:80 {_BALANCER}", V4),
    "Caddy": (json.dumps({"level": "info", "ts": TIME, "msg": "handled request", **_CADDY}), V4),
    "Caddy's console": (
        f"2024/03/14 14:05:30.000\t\x1b[34mINFO\x1b[0m\thttp.log.access.log0\thandled request\t"
        f"{json.dumps(_CADDY)}",
        V4,
    ),
    "Akamai": (
        '{"reqTimeSec": "1710425130", "cliIP": "192.0.2.1", "reqHost": "site", "reqMethod": "GET", '
        '"reqPath": "/a", "statusCode": "200", "totalBytes": "900", "bytes": "512"}',
        V4,
    ),
    "Akamai, structured": (f"1 4242 7f3a 1710425130.000 9 1 512 {V4} 200 HTTP/2 site GET /a 443 512 -", V4),
    "Akamai, with tabs": (f"4242\t7f3a\t1710425130\t512\t{V6}\t206\tHTTPS\tsite\tGET\t/a\t443", V6),
    "Envoy's JSON": (
        f'{{"start_time": "{ISO}", "method": "GET", "x-envoy-origin-path": "/a", "response_code": 200, '
        f'"bytes_sent": 512, "x-forwarded-for": "{V4},10.0.0.1", "upstream_host": "10.0.0.2:80"}}',
        V4,
    ),
    "Fastly's JSON": (
        '{"timestamp": "2024-03-14T14:05:30+0000", "client_ip": "192.0.2.1", "host": "site", "url": "/a", '
        '"request_method": "GET", "response_status": 200, "response_body_size": 512}',
        V4,
    ),
    "nginx's JSON": (
        '{"time_local": "14/Mar/2024:14:05:30 +0000", "host": "example.com", "request": "GET /a HTTP/1.1", '
        r'"status": "200", "body_bytes_sent": "512", "agent": "\x22"}',
        None,
    ),
    "request id": (json.dumps({"time": TIME * 1000, "request": "ab1", "url": " /a ", "size": 512}), None),
}


def _around(key, **others):
    return lambda line: json.dumps({**others, key: line + "\n"})


_BEAT = {"@timestamp": "2030-01-01T00:00:00Z", "host": {"ip": "10.9.9.9"}, "log": {"file": {"path": "/x"}}}
WRAPPERS = {
    "bare": str,
    "Docker": _around("log", stream="stdout", time="2030-01-01T00:00:00Z"),
    "Vector": _around("message", file="/srv/x", host="10.9.9.9", source_type="file"),
    "Fluent Bit": _around("log", date=1.9e9, file="/var/log/nginx/access.log"),
    "Fluentd": _around("message", path="/var/log/nginx/access.log"),
    "Filebeat": _around("message", **_BEAT),
    "CRI": "2030-01-01T00:00:00.1Z stdout F {}".format,
    "Compose": "web-1  | {}".format,
    "RFC 3164": "<190>Mar  1 10:00:00 web1 nginx: {}".format,
    "RFC 5424": '<190>1 2030-01-01T00:00:00Z web1 nginx 7 - [meta a="]"] {}'.format,
}

MESSAGES = [
    "2024/03/14 14:05:30 [notice] 1#1: start worker processes",
    "/docker-entrypoint.sh: Configuration complete; ready for start up",
    "[Thu Mar 14 14:05:30.1 2024] [mpm_event:notice] [pid 1] AH00489: resuming normal operations",
    "[NOTICE]   (1) : Loading success.",
    "Mar 14 14:05:30 lb1 haproxy[7]: Proxy front started.",
    "[2024-03-14 14:05:30.250][1][info][main] starting main dispatch loop",
    "2024/03/14 14:05:30 kid1| Accepting HTTP Socket connections",
    '2024/03/14 14:05:30.000\tINFO\tusing provided configuration\t{"file": "/etc/Caddyfile"}',
    '{"level": "info", "ts": 1710425124.5, "msg": "using config", "file": "/etc/Caddyfile"}',
    '{"level": "info", "message": "listening"}',
    json.dumps({"logger": "http.handlers.reverse_proxy", **_CADDY}),
]
NO_REQUESTS = [
    f'{V4}:4000 {_HAPROXY.replace(" 200 ", " -1 ")} "<BADREQ>"',
    f'[{ISO}] "- - -" 0 - 0 512 3 - "-" "-" "-" "-" "10.0.0.2:80"',
    '{"method": null, "path": null, "response_code": 0}',
    "1710425130.000 0 192.0.2.1 NONE_NONE/000 0 - error:transaction-end-before-headers - HIER_NONE/- -",
    f'{_S3.replace("OBJECT", "BUCKET")} - "GET /bucket HTTP/1.1" 200 - 512 - 7 6 "-" "curl/8" -',
    '{"url": "/a", "status": 404}',
    '{"request": "POST /a HTTP/1.1"}',
]
