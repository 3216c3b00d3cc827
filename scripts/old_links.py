"""A MkDocs hook that keeps the links into earlier releases of the site working.

old-links.txt lists those links, each with its new address if it has moved. The build fails if one
of them leads nowhere.
"""

import posixpath
import re
from pathlib import Path
from typing import Any

LIST = Path(__file__).with_name("old-links.txt")
_MOVED_PAGE = '<!doctype html><meta charset="utf-8"><title>Moved</title><article></article>'
_REDIRECT = """<script>
  const link = document.getElementById(decodeURIComponent(location.hash.slice(1)) || "moved");
  if (link?.className === "moved") location.replace(link.href);
</script>"""


def old_links() -> dict[str, str]:
    """Each old address, such as `page.html#anchor`, and its present one."""
    lines = [line.split() for line in LIST.read_text().splitlines() if not line.startswith("#")]
    return {words[0]: words[-1] for words in lines if words}


def _exists(site: Path, address: str) -> bool:
    page, _, anchor = address.partition("#")
    return (site / page).exists() and (not anchor or f' id="{anchor}"' in (site / page).read_text())


def _forward(site: Path, old: str, new: str) -> None:
    """Give a renamed heading its old anchor too, or redirect to another page."""
    (page, _, anchor), (new_page, _, new_anchor) = old.partition("#"), new.partition("#")
    file = site / page
    html = file.read_text() if file.exists() else _MOVED_PAGE
    if page == new_page:
        heading = rf'(?=<\w+ id="{re.escape(new_anchor)}")'
        html = re.sub(heading, f'<span id="{anchor}"></span>', html, count=1)
    else:
        path = posixpath.relpath(new, posixpath.dirname(page) or ".")
        link = f'<p>Moved to <a class="moved" id="{anchor or "moved"}" href="{path}">{new}</a></p>'
        html = html.replace(_REDIRECT, "").replace("</article>", f"{link}{_REDIRECT}</article>")
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(html)


def keep(site: Path, links: dict[str, str]) -> None:
    broken = [new for new in links.values() if not _exists(site, new)]
    for old, new in links.items():
        if not _exists(site, old) and new not in broken:
            _forward(site, old, new)
    if broken := broken or [old for old in links if not _exists(site, old)]:
        raise ValueError(f"give the new addresses of these in {LIST.name}: {', '.join(broken)}")


def on_post_build(config: Any) -> None:
    keep(Path(config["site_dir"]), old_links())
