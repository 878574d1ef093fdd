"""MkDocs hooks that make a site of pages which are written to be read as plain Markdown."""

import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).resolve().parent.parent
_LINK = re.compile(r"(!?\[[^\]]*\])\((?!https?:|#)([^)#]+)(#[^)]*)?\)")
_NAMES = re.compile(r"^`\w+`(, `\w+`)*$", re.MULTILINE)
# Pages from outside `docs`: each one's place in the project, and on the site.
_OUTSIDE = {"README.md": "index.md"} | {
    path.relative_to(ROOT).as_posix(): path.relative_to(ROOT).as_posix()
    for path in ROOT.glob("case_studies/**/README.md")
}


def on_files(files, config):
    """Add the README and the case studies."""
    for own, on_site in _OUTSIDE.items():
        files.append(File.generated(config, on_site, abs_src_path=str(ROOT / own)))
    return files


def on_page_markdown(markdown, page, **_):
    """Point each link at its place on the site, and give each public name its entry."""
    own = Path(page.file.abs_src_path).resolve().relative_to(ROOT).as_posix()

    def relinked(link):
        words, target, anchor = link.groups("")
        target = posixpath.normpath(posixpath.join(posixpath.dirname(own), target))
        if target not in _OUTSIDE and not target.startswith("docs/"):
            return f"{words[1:-1]} (`{target}`)"  # code and data are not on the site
        on_site = _OUTSIDE.get(target, target.removeprefix("docs/"))
        folder = posixpath.dirname(page.file.src_uri) or "."
        return f"{words}({posixpath.relpath(on_site, folder)}{anchor})"

    def entries(names):
        return "\n\n".join(f"::: gridrel.{name}" for name in re.findall(r"\w+", names[0]))

    markdown = _LINK.sub(relinked, markdown)
    return _NAMES.sub(entries, markdown) if own == "docs/api.md" else markdown
