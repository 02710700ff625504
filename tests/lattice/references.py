"""Bounds over many dates that were found independently of this project."""

import json
from pathlib import Path

REFERENCES = {case["name"]: case for case in json.loads(Path(__file__).with_name("references.json").read_text())}


def names(*groups):
    return [name for name, case in REFERENCES.items() if case["group"] in groups]


def files_of(case):
    """The name of each market file that the case reads, by its dataset id."""
    return {m["dataset"]: Path(m["dataset"]).name for m in case["request"]["marginals"] if "dataset" in m}
