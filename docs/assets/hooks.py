"""What MkDocs needs beyond `docs/`, so that the same Markdown reads well on GitHub and in the site.

A warning from here fails the build, which is strict.
"""

import logging
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.structure.files import File

import mabs_dask

ROOT = Path(__file__).parents[2]
OUTSIDE = {"README.md": "index.md", "CONTRIBUTING.md": "contributing.md"}
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
# GitHub's two ways to write mathematics.
DISPLAYED = re.compile(r"^```math\n(.*?)\n```$", re.DOTALL | re.MULTILINE)
INLINE = re.compile(r"\$`([^`]+)`\$")
COMMANDS = """# Commands

This is what `mabs COMMAND --help` prints.

::: mkdocs-click
    :module: mabs_dask.cli
    :command: mabs
    :depth: 1
"""

log = logging.getLogger("mkdocs.hooks")


def on_files(files, config):
    pages = {"reference/commands.md": COMMANDS, "reference/python.md": python_reference()}
    written = {f"docs/{file.src_uri}": file.src_uri for file in files.documentation_pages()}
    for path, name in (written | OUTSIDE).items():
        pages[name] = relinked(path, name, pages)
        if path in written:
            files.remove(files.get_file_from_path(name))
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    return files


def python_reference():
    lines = ["# Python reference"]
    for module in (mabs_dask, mabs_dask.report):
        lines.append(f"## `{module.__name__}`")
        names = sorted(module.__all__, key=lambda name: (name != "fit", name[0].isupper(), name))
        lines += [f"::: {module.__name__}.{name}" for name in names if name != "__version__"]
    return "\n\n".join(lines)


def relinked(path, name, pages):
    """The file at `path` as the page `name`. Other files that it links to are added to `pages`."""

    def in_site(link):
        target = posixpath.normpath(posixpath.join(posixpath.dirname(path), link[0]))
        if target in OUTSIDE or target.startswith("docs/"):
            page = OUTSIDE.get(target, target.removeprefix("docs/"))
        else:
            page = f"source/{target}.md"
            pages[page] = listing(target)
        return posixpath.relpath(page, posixpath.dirname(name) or ".")

    return LINK.sub(in_site, (ROOT / path).read_text("utf-8"))


def listing(target):
    """A file of the repository, or those of a folder, as a page."""
    place = ROOT / target
    parts = [f"# `{target}`"]
    for file in sorted(filter(Path.is_file, place.iterdir())) if place.is_dir() else [place]:
        parts += [f"## `{file.name}`"] * place.is_dir()
        parts.append(f"````{file.suffix[1:]}\n{file.read_text('utf-8')}````")
    return "\n\n".join(parts)


def on_page_markdown(markdown, page, **_):
    def mathml(latex, display):
        drawn = convert(latex, display=display)
        if unknown := re.findall(r"\\[a-zA-Z]+", drawn):
            log.warning(f"{page.file.src_uri}: an equation has the unknown commands {unknown}")
        # Markdown must not take these for emphasis or links.
        return re.sub(r"[*_\[\]|]", lambda mark: f"&#{ord(mark[0])};", drawn)

    markdown = DISPLAYED.sub(lambda x: f'<div class="math">{mathml(x[1], "block")}</div>', markdown)
    # Without the span, one that starts a line would be a paragraph of its own.
    return INLINE.sub(lambda x: f"<span>{mathml(x[1], 'inline')}</span>", markdown)
