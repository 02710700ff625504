"""A request as the solvers see it, for tests of what is built before solving."""

from motbounds.pricing import check
from motbounds.problem.two_dates import pose_two_dates
from motbounds.spec import parse_request


def planned(asked, datasets=None):
    return check(parse_request(asked), datasets or {})


def transport_of(asked):
    return pose_two_dates(planned(asked).problem).transport
