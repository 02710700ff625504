"""A job's replies for the checker: over HTTP, or the same bodies with no service between."""

import motbounds
from motbounds.solution.solution import Solution
from motbounds.tables import read_table


class Local:
    def __init__(self, trade, **solver):
        datasets = {"chain": read_table(trade.chain.read_bytes())} if trade.chain else {}
        solver = {"method": "lp", "tolerance": 0.1, "time_limit": 15, **solver}
        priced = motbounds.price({**trade.request, "solver": solver}, datasets=datasets)
        self.result, self.sides = priced.model_dump(), trade.request.get("sides", ["lower", "upper"])
        self._stored = {side: Solution.from_bytes(priced.extremal(side).to_bytes()) for side in self.sides}

    def hedge(self, side):
        return self._stored[side].hedge().model_dump()

    def pays(self, side, paths, exercise=None):
        return dict(self._stored[side].pays(paths, exercise))

    def paths(self, side, count):
        return dict(self._stored[side].paths(count))

    def maps(self, side, points):
        return dict(self._stored[side].maps(points))


class Remote:
    def __init__(self, client, trade, **solver):
        request = {**trade.request, "solver": {"method": "lp", "tolerance": 0.1, "time_limit": 15, **solver}}
        job = client.post("/v1/bounds", json=request).raise_for_status().json()
        self.client, self.url = client, f"/v1/jobs/{job['id']}"
        while job["status"] in ("queued", "running"):
            job = self._get("", wait=60)
        assert job["status"] == "succeeded", job
        self.result = job["result"]

    def _get(self, route, **query):
        return self.client.get(self.url + route, params=query).raise_for_status().json()

    def _post(self, route, **body):
        given = {name: value for name, value in body.items() if value is not None}
        return self.client.post(self.url + route, json=given).raise_for_status().json()

    def hedge(self, side):
        return self._get("/hedge", side=side)

    def pays(self, side, paths, exercise=None):
        return self._post("/hedge", side=side, paths=paths, exercise=exercise)

    def paths(self, side, count):
        return self._get("/paths", side=side, count=count)

    def maps(self, side, points):
        return self._post("/maps", side=side, points=points)
