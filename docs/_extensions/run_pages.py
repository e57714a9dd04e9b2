"""Run the ``python`` blocks of a Markdown page, and show what each prints and draws.

The blocks of a page share one namespace and a temporary working directory. An exception or a
warning fails the build, except in a block with the comment ``# warns``, which has to warn and shows
its warnings. An HTML file that a block writes is linked below it.

To try one page without building the site::

    python docs/_extensions/run_pages.py docs/parafac.md
"""

import contextlib
import io
import os
import re
import sys
import tempfile
import textwrap
import time
import traceback
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from docutils import nodes
from sklearn.exceptions import ConvergenceWarning
from sphinx.util import logging

from skmultiway.exceptions import MultiwayWarning

DPI = 130  # Sharp at the width of the text, and about 60 kB a figure.
WARNINGS = (MultiwayWarning, ConvergenceWarning, RuntimeWarning)


@dataclass
class Output:
    """What one block gave."""

    text: str
    figures: list[Path]
    reports: list[Path]


def forbid_warnings(*_: Any) -> None:
    """Turn the warnings that a reader should never meet into errors. The gallery calls this too."""
    for category in WARNINGS:
        warnings.simplefilter("error", category)


def run_block(code: str, name: str, namespace: dict[str, Any]) -> str:
    """Execute a block, and return what it printed, with the warnings that it announces."""
    text, shown = io.StringIO(), []

    def show(message: Warning, category: type[Warning], *_: Any) -> None:
        if issubclass(category, WARNINGS):
            shown.append(message)
            print(textwrap.fill(f"{category.__name__}: {message}", 85), file=text)

    announced = re.search(r"# warns\b", code)
    with warnings.catch_warnings(), contextlib.redirect_stdout(text):
        if announced:
            warnings.simplefilter("always")
            warnings.showwarning = show
        else:
            forbid_warnings()
        exec(compile(code, name, "exec"), namespace)
    if announced and not shown:
        raise AssertionError("The block has the comment '# warns', but it gave no warning.")
    return text.getvalue().rstrip()


def run_page(page: Path, blocks: list[str], folder: Path) -> Iterator[Output]:
    """Run the blocks in turn, and keep their figures and reports in ``folder``."""
    folder.mkdir(parents=True, exist_ok=True)
    plt.switch_backend("agg")
    namespace, home = {"__name__": "__main__"}, Path.cwd()
    with tempfile.TemporaryDirectory() as scratch, plt.rc_context():
        os.chdir(scratch)
        try:
            for number, code in enumerate(blocks, 1):
                known = set(Path(scratch).glob("*.html"))
                output = Output(run_block(code, f"{page.name}, block {number}", namespace), [], [])
                for count, figure in enumerate(plt.get_fignums(), 1):
                    output.figures.append(folder / f"{page.stem}-{number}-{count}.png")
                    plt.figure(figure).savefig(output.figures[-1], dpi=DPI, bbox_inches="tight")
                plt.close("all")
                for report in sorted(set(Path(scratch).glob("*.html")) - known):
                    output.reports.append(folder / f"{page.stem}-{report.name}")
                    output.reports[-1].write_bytes(report.read_bytes())
                yield output
        finally:
            plt.close("all")
            os.chdir(home)


def as_nodes(output: Output, app: Any) -> Iterator[nodes.Element]:
    if output.text:
        yield nodes.literal_block(output.text, output.text, language="none", classes=["printed"])
    for figure in output.figures:
        uri = f"/{figure.relative_to(app.srcdir).as_posix()}"
        yield nodes.image(uri=uri, alt="The figure that the code above draws", classes=["drawn"])
    for report in output.reports:
        Path(app.outdir, report.name).write_bytes(report.read_bytes())
        link = nodes.reference("", "Open the page that this code writes.", refuri=report.name)
        yield nodes.paragraph("", "", link)


def show_outputs(app: Any, doctree: nodes.document) -> None:
    page = Path(app.env.doc2path(app.env.docname))
    blocks = [b for b in doctree.findall(nodes.literal_block) if b.get("language") == "python"]
    if page.suffix != ".md" or not blocks:
        return
    try:
        folder = Path(app.srcdir, "generated", "figures")
        outputs = list(run_page(page, [block.astext() for block in blocks], folder))
    except Exception:
        app.env.note_reread()
        logging.getLogger(__name__).warning(traceback.format_exc(), location=app.env.docname)
        return
    for block, output in zip(blocks, outputs, strict=True):
        block.parent.insert(block.parent.index(block) + 1, list(as_nodes(output, app)))


def setup(app: Any) -> dict[str, bool]:
    app.connect("doctree-read", show_outputs, priority=400)  # Before Sphinx collects the images.
    return {"parallel_read_safe": True}


if __name__ == "__main__":
    for page in (Path(argument).resolve() for argument in sys.argv[1:]):
        blocks = re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)
        start = time.process_time()
        outputs = run_page(page, blocks, Path(__file__).resolve().parents[1] / "generated/figures")
        for number, output in enumerate(outputs, 1):
            print(f"--- {page.name}, block {number}, at {time.process_time() - start:.1f} s")
            print(*filter(None, [output.text, *output.figures, *output.reports]), sep="\n")
