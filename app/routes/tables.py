"""The table of a lattice hedge's deltas, as a file."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from app.routes.solutions import stored_side
from app.service import Owned, Shared
from motbounds import MotboundsError, stored
from motbounds.solution.legs.lattice import LatticeLeg
from motbounds.spec import SideName

router = APIRouter(prefix="/v1/jobs/{id}", tags=["solutions"])

FORMAT = 1
_MEDIA_TYPE = "application/octet-stream"


@router.get("/hedge/table", response_class=Response, responses={200: {"content": {_MEDIA_TYPE: {}}}})
async def get_delta_table(
    service: Shared,
    store: Owned,
    id: str,
    side: SideName,
    leg: Annotated[int, Query(ge=0, description="Its place in the hedge's `legs`.")] = 0,
) -> Response:
    """The deltas of a one-asset lattice hedge, over price and memory, as a safetensors file."""

    def answer() -> Response:
        solution = stored_side(store, id, side)
        legs = [solution.pieces[placed.piece] for placed in solution.legs if placed.is_hedged]
        if leg >= len(legs) or not isinstance(piece := legs[leg], LatticeLeg):
            raise MotboundsError(
                "not_found",
                f"This hedge has no leg {leg} that is a lattice on one asset, so there is no such table. "
                f"Read the hedge with GET /v1/jobs/{id}/hedge?side={side}.",
                "/leg",
            )
        name = f"deltas-{store.jobs.get(id).id}-{side}.safetensors"
        headers = {"Content-Disposition": f'attachment; filename="{name}"', "X-Content-Type-Options": "nosniff"}
        arrays = {"header": stored.to_json({"format": FORMAT}), **piece.table_arrays()}
        return Response(stored.save(arrays), headers=headers, media_type=_MEDIA_TYPE)

    return await service.compute(answer)
