"""Who is let in. Every request goes to the test's own server."""

import stat

import pytest

ROUTES = ["/", "/book", "/verdicts", "/night", "/static/desk.css", "/api/ladder", "/alerts/x/case.html", "/nowhere"]


@pytest.fixture
def token(client):
    """The token, which the client no longer sends."""
    return client.headers.pop("Authorization").removeprefix("Bearer ")


def post(client, frauds, **options):
    return client.post(f"/api/alerts/{frauds.spoof}/verdicts", json={"verdict": "confirmed"}, **options).status_code


def test_nothing_is_served_or_stored_without_the_token(desk, client, frauds, token):
    for wrong in ({}, {"params": {"token": token[:-1]}}, {"params": {"token": "é"}}, {"params": {"token": ""}}):
        assert {client.get(route, **wrong).status_code for route in ROUTES} == {401}
        assert post(client, frauds, **wrong) == 401
    assert desk.rows("FROM verdicts") == []
    assert stat.S_IMODE((desk.path / "state" / "review.token").stat().st_mode) == 0o600


def test_the_token_in_an_address_becomes_a_cookie_and_leaves_the_address(client, token):
    answer = client.get("/book", params={"symbol": "SIM_X", "token": token})
    assert answer.headers["location"] == "/book?symbol=SIM_X"
    assert "HttpOnly" in answer.headers["set-cookie"]
    page = client.get("/")
    assert page.status_code == 200
    assert token not in page.text


def test_another_host_name_is_refused_even_with_the_token(client):
    for name in ("example.invalid", "127.0.0.1.example.invalid", "localhost@example.invalid", ""):
        assert client.get("/", headers={"Host": name}).status_code == 403
    assert client.get("/", headers={"Host": "localhost:9000"}).status_code == 200  # a tunnel


def test_a_cookie_writes_only_from_the_servers_own_pages(desk, client, frauds, token):
    client.get("/", params={"token": token})
    for headers in ({"Origin": "http://example.invalid"}, {"Origin": "http://127.0.0.1:1"}, {"Origin": "null"}, {}):
        assert post(client, frauds, headers=headers) == 403
    assert desk.rows("FROM verdicts") == []
    assert post(client, frauds, headers={"Origin": str(client.base_url).rstrip("/")}) == 201
