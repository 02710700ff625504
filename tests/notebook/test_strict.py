"""`motbounds price --strict`."""

import json

import pytest

from app.cli import main

QUICK = {"payoff": "abs(s2 - s1)", "marginals": [{"type": "discrete", "points": each} for each in ([1, 3], [0, 4])]}
HURRIED = {
    "payoff": "abs(s2 - s1)",
    "marginals": [{"type": "normal", "mean": 0, "std": std} for std in (1, 2)],
    "sides": ["upper"],
    "solver": {"method": "lp", "tolerance": 1e-12, "time_limit": 0.01},
}


@pytest.mark.parametrize(
    ("asked", "flags", "status"), [(QUICK, ["--strict"], 0), (HURRIED, ["--strict"], 3), (HURRIED, [], 0)]
)
def test_only_an_unconverged_side_under_strict_fails(asked, flags, status, tmp_path, monkeypatch, capsys):
    (path := tmp_path / "request.json").write_text(json.dumps(asked))
    monkeypatch.setattr("os.environ", {})  # The command reads its settings there, and sets thread counts.
    monkeypatch.setattr("sys.argv", ["motbounds", "price", str(path), "--json", *flags])
    with pytest.raises(SystemExit) as ending:
        main()
    printed = capsys.readouterr()
    assert ending.value.code == status
    assert json.loads(printed.out)["upper"]["converged"] == (asked is QUICK)
    assert ("Error: The upper side did not converge." in printed.err) == bool(status)
