"""The site: the README, these pages, the docstrings, and every example with what it shows.

Build it with ``sphinx-build -W docs build/site``. The pages stay plain Markdown, so the links that
lead out of this folder are turned to the site's own pages as they are read.
"""

import ast
import os
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import cee_control

DOCS = Path(__file__).parent
ROOT = DOCS.parent

project, release = "cee_control", cee_control.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
templates_path = ["templates"]
exclude_patterns = ["templates"]
default_role = "py:obj"
highlight_language = "none"
myst_heading_anchors = 3
napoleon_use_ivar = True
napoleon_use_rtype = False
autodoc_typehints = "none"

html_theme = "sphinx_rtd_theme"
html_title = f"{project} {release}"
html_show_copyright = False
html_theme_options = {"navigation_depth": 2}
html_static_path = ["site.css"]
html_css_files = ["site.css"]

#: Of the examples whose file names lose something.
TITLES = {"pid_tuning": "PID tuning", "pidtune": "pidtune", "wood_berry": "The Wood-Berry column"}


def write_example(script):
    """Run it in a folder of its own, unless its page is newer than it and than the package."""
    page = DOCS / "gallery" / script.stem / "index.md"
    sources = [script, *Path(cee_control.__file__).parent.rglob("*.py")]
    if page.exists() and all(path.stat().st_mtime < page.stat().st_mtime for path in sources):
        return
    page.parent.mkdir(parents=True, exist_ok=True)
    quiet = os.environ | {"MPLBACKEND": "agg", "OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.check_output(
        [sys.executable, script], cwd=page.parent, env=quiet, text=True, timeout=600
    )
    code = script.read_text()
    number, _, name = script.stem.partition("_")
    parts = [
        f"# {int(number)}. {TITLES.get(name) or name.replace('_', ' ').capitalize()}",
        f"{ast.get_docstring(ast.parse(code))} Run it with `python examples/{script.name}`.",
        *(f"![What it draws]({plot.name})" for plot in sorted(page.parent.glob("*.png"))),
        f"```python\n{code}```",
        f"It prints:\n\n```\n{printed}```",
    ]
    page.write_text("\n\n".join(parts) + "\n")


def write_examples(app):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(write_example, sorted(ROOT.glob("examples/*.py"))))


def relink(app, name, source):
    if name == "index":
        readme = (ROOT / "README.md").read_text()
        readme = readme.replace("](docs/", "](").replace("](examples/", "](../examples/")
        source[0] = f"{readme}\n{source[0]}"
    source[0] = re.sub(r"\]\(\.\./examples/(\w+)\.py\)", r"](gallery/\1/index.md)", source[0])


def hide_constructor(app, what, name, value, options, signature, returns):
    """Users make specs and forms. Every other class is a result, which they are only given."""
    is_made = name.endswith(("Spec", "Tunable"))
    return ("", None) if signature and what in ("class", "exception") and not is_made else None


def setup(app):
    app.connect("builder-inited", write_examples)
    app.connect("source-read", relink)
    app.connect("autodoc-process-signature", hide_constructor)
