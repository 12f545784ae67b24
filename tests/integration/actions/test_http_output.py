"""How the `http` action reads a response."""

import gzip
import tracemalloc
import zlib

import brotli
import pytest
from aiohttp import web

from stepwell.actions.http.compression import zstd
from tests.support.http_servers import echo

MIB = 1024 * 1024
JSON = "application/json"
COMPRESSORS = {
    "gzip": lambda data: gzip.compress(data, 1),
    "deflate": lambda data: zlib.compress(data, 1),
    "br": lambda data: brotli.compress(data, quality=1),
    "zstd": zstd.compress,
}


@pytest.fixture
def read(serve, act):
    async def call(content_type, body, encoding="identity", **given):
        url = await serve(body=body, headers={"Content-Type": content_type, "Content-Encoding": encoding})
        output = await act("http", url=url, **given)
        return {key: value for key, value in output.items() if key not in ("status", "headers")}

    return call


async def test_status_and_headers(serve, act):
    output = await act("http", url=await serve(status=201, headers=[("X-Two", "1"), ("x-two", "2")]))
    assert output.pop("headers")["x-two"] == "1, 2"
    assert output == {"status": 201, "body": ""}


@pytest.mark.parametrize(
    ("content_type", "body", "value"),
    [
        (JSON, b'\xef\xbb\xbf{"a": 1}', {"a": 1}),
        ("application/problem+json", b"null", None),
        ("", b" [1]", [1]),
        (f"{JSON}; charset=utf-16", '"é"'.encode("utf-16"), "é"),
        (JSON, '{"é": 1}'.encode("utf-16-be"), {"é": 1}),
        (JSON, rb'{"a\u0000": "b\u0000", "c": "\ud83d \ud83d\ude00"}', {"a\ufffd": "b\ufffd", "c": "\ufffd 😀"}),
        (JSON, b"[9223372036854775807, 9223372036854775808, 0.5]", [2**63 - 1, "9223372036854775808", 0.5]),
        (JSON, b"[1.5e19, 1e999, NaN, -Infinity, true, null]", ["1.5e19", "1e999", "NaN", "-Infinity", True, None]),
        (JSON, b"9" * 5000, "9" * 5000),
        (JSON, b'"a\xff"', "a\ufffd"),
    ],
    ids=lambda value: repr(value)[:20],
)
async def test_json(read, content_type, body, value):
    assert await read(content_type, body) == {"json": value}


@pytest.mark.parametrize(
    ("content_type", "body", "text"),
    [
        (JSON, b"", ""),
        (JSON, b"<html>", "<html>"),
        (JSON, b"[" * 100_000, "[" * 100_000),
        (JSON, b"[" * 32 + b"]" * 32, "[" * 32 + "]" * 32),
        ("text/plain", b"12", "12"),
        ("text/plain", b"a\0", "a\ufffd"),
        ("text/plain; charset=ISO-8859-1", b"\xe9\x80", "é€"),
        ("text/plain; charset=x-sjis", "①表".encode("cp932"), "①表"),
        ("text/plain; charset=gb2312", "镕€".encode("gb18030"), "镕€"),
        ("text/plain; charset=cp437", b"\x82", "é"),
        ("text/plain; charset=zlib", "é".encode(), "é"),
        ("text/plain; charset=latin1", "é".encode("utf-8-sig"), "é"),
        ("text/plain; charset=utf-8", "é".encode("utf-16"), "é"),
        ("text/plain", "é".encode("utf-32"), "é"),
        ("text/csv", b"Zo\xeb;1", "Zoë;1"),
        ("text/plain", "éé".encode()[:-1], "é\ufffd"),
        ("text/html", '<meta charset="koi8-r">я'.encode("koi8-r"), '<meta charset="koi8-r">я'),
        ("image/svg+xml", "<?xml encoding='cp1251'?>я".encode("cp1251"), "<?xml encoding='cp1251'?>я"),
        ("application/octet-stream", "é".encode(), "é"),
    ],
    ids=lambda value: repr(value)[:20],
)
async def test_text(read, content_type, body, text):
    assert await read(content_type, body) == {"body": text}


@pytest.mark.parametrize(
    ("encoding", "body"),
    [
        *((name, compress(b"[1, 2]")) for name, compress in COMPRESSORS.items()),
        ("X-GZIP", gzip.compress(b"[1,") + gzip.compress(b"2]")),
        ("zstd", zstd.compress(b"[1,") + zstd.compress(b"2]")),
        ("deflate", zlib.compress(b"[1, 2]", wbits=-15)),
        ("gzip, br", brotli.compress(gzip.compress(b"[1, 2]"))),
        ("utf-8", b"[1, 2]"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_compression(read, encoding, body):
    assert await read(JSON, body, encoding) == {"json": [1, 2]}


@pytest.mark.parametrize("encoding", COMPRESSORS)
async def test_a_body_expands_only_to_the_limit(read, encoding):
    body = COMPRESSORS[encoding](b"x" * 32 * MIB)
    tracemalloc.start()
    content = await read("text/plain", body, encoding)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert "limit of 1 MiB" in content["bodyOmitted"]
    assert peak < 8 * MIB


@pytest.mark.parametrize("encoding", COMPRESSORS)
async def test_half_of_a_compressed_body_is_not_taken_for_the_whole(serve, read, failure, encoding):
    body = COMPRESSORS[encoding](str(list(range(1000))).encode())[:-20]
    assert f"Content-Encoding, {encoding}" in (await read("text/plain", body, encoding, method="POST"))["bodyOmitted"]
    error = await failure(await serve(body=body, headers={"Content-Encoding": encoding}))
    assert (error.reason, error.retryable, error.work_done) == ("HttpError", True, False)


async def test_the_message_of_an_error_is_decompressed(serve, failure):
    url = await serve(status=400, body=brotli.compress(b"no such item"), headers={"Content-Encoding": "br"})
    assert (await failure(url)).message.endswith("returned 400: no such item")


@pytest.mark.parametrize(
    ("content_type", "body", "encoding", "cause"),
    [
        ("application/pdf; charset=utf-8", b"%PDF\xe2\xe3", "identity", "binary data (application/pdf)"),
        ("", b"a\0", "identity", "binary data"),
        ("text/plain", b"x" * (MIB + 1), "identity", "limit of 1 MiB"),
        ("text/plain", b"\n" * (MIB // 2 + 1), "identity", "limit of 1 MiB"),
        ("text/plain", b"x", "compress", "Content-Encoding 'compress'"),
    ],
    ids=lambda value: repr(value)[:20],
)
async def test_auto_says_why_it_left_a_body_out(read, content_type, body, encoding, cause):
    content = await read(content_type, body, encoding)
    assert content.keys() == {"bodyOmitted"}
    assert cause in content["bodyOmitted"]


async def test_huge_headers_are_left_out(serve, act):
    output = await act("http", url=await serve(text="a", headers={f"X-{n}": "x" * 30_000 for n in range(40)}))
    assert (output["body"], output["headers"]["content-length"]) == ("a", "1")


async def test_a_body_that_breaks_off(serve, act, failure):
    async def break_off(request):
        response = web.StreamResponse(status=201, headers={"Content-Length": "10"})
        await response.prepare(request)
        await response.write(b"abc")
        request.transport.close()
        return response

    url = await serve(break_off)
    assert "broke off" in (await act("http", url=url, json={}))["bodyOmitted"]
    read, written = await failure(url), await failure(url, json={}, response="Text")
    assert [(each.retryable, each.work_done) for each in (read, written)] == [(True, False), (True, True)]


async def test_an_endless_body(serve, act, failure):
    async def endless(request):
        response = web.StreamResponse(status=int(request.path[1:]))
        await response.prepare(request)
        while True:
            await response.write(b"x" * 65536)

    url = await serve(endless)
    assert "limit of 1 MiB" in (await act("http", url=f"{url}/200"))["bodyOmitted"]
    assert (await act("http", url=f"{url}/200", response="None")).keys() == {"status", "headers"}
    assert (await failure(f"{url}/500")).status == 500


async def test_head_of_something_large(serve, act):
    output = await act("http", url=await serve(body=b"x" * 2 * MIB), method="HEAD")
    assert (output["body"], output["headers"]["content-length"]) == ("", str(2 * MIB))


async def test_text_and_json_ignore_the_type(serve, act, read):
    assert await read(JSON, b"[1]", response="Text") == {"body": "[1]"}
    assert await read("application/x-report", b"a\xff", response="Text") == {"body": "a\ufffd"}
    assert await read("text/html", b"[1]", response="Json") == {"json": [1]}
    assert (await act("http", url=await serve(status=204), response="Json"))["json"] is None


@pytest.mark.parametrize(
    ("mode", "body", "cause"),
    [("Json", b"<html>", "is not JSON"), ("Json", b"[" * 9999, "32 levels"), ("Text", b"x" * 2 * MIB, "1 MiB")],
    ids=lambda value: repr(value)[:20],
)
async def test_an_accepted_call_that_fails_counts_as_done(serve, failure, mode, body, cause):
    error = await failure(await serve(status=201, body=body), json={}, response=mode)
    assert (error.reason, error.retryable, error.status, error.work_done) == ("InvalidOutput", False, 201, True)
    assert cause in error.message


async def test_an_unexpected_success_of_a_write_counts_as_done(serve, failure):
    url = await serve(status=202)
    assert (await failure(url, json={}, expectStatus=201)).work_done
    assert not (await failure(url, expectStatus=404)).work_done
    assert not (await failure(await serve(status=400), json={})).work_done


async def test_the_url_shows_a_redirect(serve, act):
    url = await serve(echo)
    assert "url" not in await act("http", url=url)
    output = await act("http", url=url.replace("//", "//me:password@"), query={"redirect": 302, "to": "/login?a=1"})
    assert output["url"] == f"{url}/login?a=1"


@pytest.mark.parametrize(
    ("method", "status", "is_done"), [("POST", 303, True), ("POST", 307, False), ("GET", 303, False)]
)
async def test_a_write_whose_result_cannot_be_fetched_counts_as_done(serve, failure, method, status, is_done):
    url = await serve(status=status, headers={"Location": await serve(status=404)})
    error = await failure(url, method=method)
    assert (error.status, error.work_done) == (404, is_done)
