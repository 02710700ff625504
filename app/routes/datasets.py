"""Uploaded files of samples or quotes."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.bodies import read_upload
from app.openapi import FILE_BODY
from app.replies import json_reply, view
from app.requests import Cursor, IdempotencyKey, Limit
from app.service import Owned, Shared
from motbounds.resources import Dataset, DatasetPage
from motbounds.tables import ReadOptions, read_table
from worker.records import DatasetRecord

router = APIRouter(prefix="/v1/datasets", tags=["datasets"])


@router.post("", status_code=201, response_model=Dataset, openapi_extra=FILE_BODY)
async def upload_dataset(
    service: Shared,
    store: Owned,
    request: Request,
    options: Annotated[ReadOptions, Query()],
    idempotency_key: IdempotencyKey = None,
) -> Response:
    """Stores a file, sent as the body or as the form part `file`, for `samples` or `quotes` marginals to name."""
    data, filename = await read_upload(request)

    def add() -> DatasetRecord:
        table = read_table(data, options, filename=filename)
        return store.datasets.add(
            data, table, filename, options.model_dump(mode="json", exclude_none=True), idempotency_key
        )

    dataset = await service.read_file(add)
    return json_reply(view(dataset, Dataset), 201, {"Location": f"/v1/datasets/{dataset.id}"})


@router.get("", response_model=DatasetPage)
def list_datasets(store: Owned, limit: Limit = 50, cursor: Cursor = None) -> Response:
    """Datasets, newest first."""
    datasets, next_cursor = store.datasets.page(limit, cursor)
    return json_reply({"datasets": [view(item, Dataset) for item in datasets], "next_cursor": next_cursor})


@router.get("/{id}", response_model=Dataset)
def get_dataset(store: Owned, id: str) -> Response:
    """What the upload answered."""
    return json_reply(view(store.datasets.get(id), Dataset))


@router.delete("/{id}", status_code=204)
def delete_dataset(store: Owned, id: str) -> None:
    """Removes the dataset. Jobs that were accepted with it still run."""
    store.datasets.delete(id)
