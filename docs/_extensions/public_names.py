"""One reference page for each name in a package's ``__all__``, and links to it from the guides."""

import inspect
from importlib import import_module
from pathlib import Path
from typing import Any

from docutils import nodes
from docutils.utils import get_source_line
from sphinx import addnodes

import skmultiway

TOP = skmultiway.__all__
PACKAGES = {"skmultiway": TOP} | {
    f"skmultiway.{package}": import_module(f"skmultiway.{package}").__all__
    for package in sorted([*skmultiway._SUBPACKAGES, "decomposition", "exceptions"])
}
PACKAGES["skmultiway.decomposition"] = sorted(set(PACKAGES["skmultiway.decomposition"]) - set(TOP))
PUBLIC = {f"{package}.{name}": name for package, names in PACKAGES.items() for name in names}
# A guide may write skmultiway.io.read_eems, io.read_eems or read_eems.
SPELLINGS = {full.split(".", cut)[-1]: full for full in PUBLIC for cut in range(3)}
del SPELLINGS["loadings"], SPELLINGS["indices"]  # These are also arguments and attributes.

PAGE = """\
{name}
{underline}

.. currentmodule:: {package}

.. auto{kind}:: {name}

.. minigallery:: {full}
   :add-heading: Examples in the gallery
   :heading-level: -
"""
SECTION = """
## {package}

```{{eval-rst}}
{summary}

.. currentmodule:: {package}

.. autosummary::
   :toctree: generated
   :nosignatures:

   {names}
```
"""


def write_pages(app: Any, config: Any) -> None:
    folder = Path(app.srcdir, "generated")
    folder.mkdir(exist_ok=True)
    stale = set(folder.glob("*.rst"))
    for full, name in PUBLIC.items():
        package = full.rpartition(".")[0]
        kind = "class" if inspect.isclass(getattr(import_module(package), name)) else "function"
        # Jackknife and jackknife would share a file where names ignore case.
        stem = config.autosummary_filename_map[full] = full + "-class" * (kind == "class")
        text = PAGE.format(
            name=name, underline="=" * len(name), package=package, kind=kind, full=full
        )
        path = folder / f"{stem}.rst"
        if path not in stale or path.read_text() != text:
            path.write_text(text)
        stale.discard(path)
    for path in stale:
        path.unlink()


def list_names(app: Any, docname: str, source: list[str]) -> None:
    if docname == "api":
        for package, names in PACKAGES.items():
            summary = import_module(package).__doc__.splitlines()[0]
            source[0] += SECTION.format(package=package, summary=summary, names="\n   ".join(names))


def link_names(app: Any, doctree: nodes.document) -> None:
    """Make a public name that a guide writes as code a link to its reference page."""
    if Path(app.env.doc2path(app.env.docname)).suffix != ".md":
        return
    for code in list(doctree.findall(nodes.literal)):
        full = SPELLINGS.get(code.astext().partition("(")[0])
        if full and isinstance(code.parent, nodes.paragraph):
            link = addnodes.pending_xref(refdomain="py", reftype="obj", reftarget=full)
            code.parent.replace(code, link)
            link += code


def resolve_name(app: Any, env: Any, link: nodes.Element, text: nodes.Element) -> Any:
    """Follow a docstring's link to another package, and drop those into scikit-learn's manual."""
    if full := SPELLINGS.get(link["reftarget"]):
        page = link.get("refdoc", "index")
        return env.domains["py"].resolve_xref(env, page, app.builder, "obj", full, link, text)
    return text if "docstring of sklearn." in (get_source_line(link)[0] or "") else None


def setup(app: Any) -> dict[str, bool]:
    app.connect("config-inited", write_pages)
    app.connect("source-read", list_names)
    app.connect("doctree-read", link_names)
    app.connect("missing-reference", resolve_name)
    return {"parallel_read_safe": True}
