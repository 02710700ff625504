"""Request bodies, read up to a limit and whatever their Content-Type says."""

import io
from collections.abc import AsyncGenerator
from urllib.parse import parse_qsl

from starlette.datastructures import FormData, UploadFile
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import Request

from motbounds import MotboundsError
from motbounds.spec.base import shown

MEGABYTE = 2**20
MAX_JSON_BYTES = 64 * MEGABYTE
MAX_UPLOAD_BYTES = 256 * MEGABYTE

_JSON_MEND = "Upload long lists of samples to /v1/datasets, and name the dataset in the request."
_UPLOAD_MEND = "Keep only the columns that you price, or send fewer rows."
_FORM_MEND = "Send the file alone, as the part named 'file' (curl -F file=@draws.csv) or as the whole body."


async def read_json_body(request: Request) -> bytes:
    return await _gather(_chunks(request, MAX_JSON_BYTES, _JSON_MEND))


async def read_form(request: Request) -> dict[str, str]:
    """The fields of one of the pages' forms."""
    body = await _gather(_chunks(request, MEGABYTE, "Send a request this large to POST /v1/bounds."))
    return dict(parse_qsl(body.decode(errors="replace")))


async def read_upload(request: Request) -> tuple[bytes, str | None]:
    """The file's bytes, and its name if it came in a form."""
    chunks = _chunks(request, MAX_UPLOAD_BYTES, _UPLOAD_MEND)
    content_type = request.headers.get("content-type", "").lower()
    if not (content_type.startswith("multipart/form-data") and "boundary" in content_type):
        return await _gather(chunks), None
    try:
        form = await MultiPartParser(request.headers, chunks, max_files=2, max_fields=16).parse()
    except MultiPartException as error:
        raise MotboundsError(
            "invalid_request", f"The form cannot be read: {error.message} {_FORM_MEND}", "/file"
        ) from None
    try:
        file = _only_file(form)
        return await file.read(), file.filename or None
    finally:
        await form.close()


def _only_file(form: FormData) -> UploadFile:
    # An option sent as a form field must not be passed over in silence.
    for name in form:
        if name != "file":
            detail = f"The form has a part named {shown(name)}. {_FORM_MEND} Options go in the URL's query."
            raise MotboundsError("invalid_request", detail, "/file")
    files = form.getlist("file")
    if len(files) != 1 or not isinstance(files[0], UploadFile):
        raise MotboundsError("invalid_request", f"The form must hold exactly one file. {_FORM_MEND}", "/file")
    return files[0]


async def _chunks(request: Request, limit: int, mend: str) -> AsyncGenerator[bytes, None]:
    too_large = MotboundsError("too_large", f"The body is over {limit // MEGABYTE} MiB. {mend}", limit=limit)
    if int(request.headers.get("content-length", 0)) > limit:
        raise too_large
    size = 0
    async for chunk in request.stream():
        size += len(chunk)
        if size > limit:
            raise too_large
        yield chunk


async def _gather(chunks: AsyncGenerator[bytes, None]) -> bytes:
    buffer = io.BytesIO()
    async for chunk in chunks:
        buffer.write(chunk)
    return buffer.getvalue()
