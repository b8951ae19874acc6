"""Runs the Python of docs/tutorial.md, and keeps the pictures that it shows in docs/images."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def main() -> None:
    page, names = (DOCS / "tutorial.md").read_text("utf-8"), {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for snippet in re.findall(r"^```python\n(.*?)^```", page, re.S | re.M):
            exec(snippet, names)
        for name in re.findall(r"\(images/tutorial-(.*?)\)", page):
            (made,) = Path().rglob(name)
            shutil.copy(made, DOCS / "images" / f"tutorial-{name}")


if __name__ == "__main__":
    main()
