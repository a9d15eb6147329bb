"""Run the examples, and write the gallery's page for each: task, picture, output and code.

``python docs/build_gallery.py [NAME ...]`` rebuilds the named pages, or all. The tests fail for
a page that is older than its script.
"""

import ast
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parent
FIRST = ["smartwatch", "new_session", "what_changed", "live_monitoring", "quickstart", "radar"]
"""The examples on signals open the gallery. The others follow by name."""
NAMES = [*FIRST, *sorted(script.stem for script in DOCS.parent.glob("examples/*.py"))]
SCRIPTS = {name: DOCS.parent / "examples" / f"{name}.py" for name in NAMES}


def task_and_code(script: Path) -> tuple[str, str, str]:
    """Return the docstring's first line, the rest of it, and the code below it."""
    source = script.read_text(encoding="utf-8")
    module = ast.parse(source)
    title, _, task = ast.get_docstring(module).partition("\n")
    code = "".join(source.splitlines(keepends=True)[module.body[0].end_lineno :])
    return title.removesuffix("."), task.strip(), code.strip()


def page(script: Path, output: str, pictures: list[str]) -> str:
    """Return the Markdown for one run of a script."""
    title, task, code = task_and_code(script)
    parts = [f"# {title}", task, *(f"![{title}](../images/{name})" for name in pictures)]
    parts += ["## Output", f"```text\n{output.rstrip()}\n```"] if output.strip() else []
    parts += ["## Code", f"Run it with `python examples/{script.name}`.", f"```python\n{code}\n```"]
    return "\n\n".join(parts) + "\n"


def index() -> str:
    """Return the gallery's front page, from the pages that are there."""
    parts = [
        "# Gallery",
        "Each example is one script in `examples/`. Its page names any extra it needs.",
    ]
    for name, script in SCRIPTS.items():
        lines = (DOCS / "gallery" / f"{name}.md").read_text(encoding="utf-8").splitlines()
        picture = next(line for line in lines if line.startswith("!["))
        parts += [f"## [{task_and_code(script)[0]}]({name}.md)", f"[{picture}]({name}.md)"]
    return "\n\n".join(parts) + "\n"


def build(script: Path) -> None:
    """Run a script in an empty folder, and keep what it prints and draws."""
    with tempfile.TemporaryDirectory() as folder:
        output = subprocess.check_output([sys.executable, script], cwd=folder, encoding="utf-8")
        pictures = sorted(Path(folder).glob("*.png"), key=lambda file: file.stat().st_mtime)
        for picture in pictures:
            shutil.copy(picture, DOCS / "images")
    text = page(script, output, [picture.name for picture in pictures])
    (DOCS / "gallery" / f"{script.stem}.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:] or SCRIPTS:
        build(SCRIPTS[name])
    (DOCS / "gallery" / "index.md").write_text(index(), encoding="utf-8")
