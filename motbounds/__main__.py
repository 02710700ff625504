"""Starts the `motbounds` command, whatever modules named `app` and `worker` come earlier on the path."""

import sys
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path


def main() -> None:
    beside = [str(Path(__file__).parent.parent)]
    for name in ("worker", "app"):
        spec = PathFinder.find_spec(name, beside)
        if spec is None or spec.loader is None:
            sys.exit(f"Error: the package {name} is missing from {beside[0]}. Install motbounds again.")
        sys.modules[name] = module = module_from_spec(spec)
        spec.loader.exec_module(module)
    import_module("app.cli").main()


if __name__ == "__main__":
    main()
