import json
import re

from motbounds import __version__
from tests.posing import planned


def test_health_and_readiness(service):
    assert service.get("/healthz").json() == {"status": "alive", "version": __version__}
    assert service.get("/readyz").json() == {"status": "ready", "workers": 1, "warnings": []}


def test_payoffs_come_with_their_formulas(service):
    payoffs = {entry["type"]: entry for entry in service.get("/v1/payoffs").json()["payoffs"]}
    assert "strike" in payoffs["forward_start_call"]["formula"]


def test_the_docs_page_needs_only_this_service(service):
    page = service.get("/docs").text
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert assets
    for asset in assets:
        assert re.match(r"/\w", asset)
        assert service.get(asset).status_code == 200


def test_the_openapi_document_has_the_request_schema_and_an_example_that_is_accepted(service):
    document = service.get("/openapi.json").json()
    schemas = document["components"]["schemas"]
    assert set(re.findall(r'"#/components/schemas/([^"]+)"', json.dumps(document))) <= set(schemas)
    operation = document["paths"]["/v1/bounds"]["post"]
    body = operation["requestBody"]["content"]["application/json"]
    assert schemas[body["schema"]["$ref"].rpartition("/")[2]]["required"] == ["payoff"]
    assert "application/problem+json" in operation["responses"]["4XX"]["content"]
    planned(body["example"])
