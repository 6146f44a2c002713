"""Follows each table of names in the API reference with their docstrings.

So a page is an index in plain Markdown, and the whole reference on the site.
"""

import re

ROW = re.compile(r"^\| `js\.([\w.]+)` \|", re.M)
TABLE = re.compile(r"(?:^\|.*\n?)+", re.M)


def on_page_markdown(markdown, page, **_):
    def with_docstrings(table):
        linked = ROW.sub(r"| [`js.\1`](#jaxsim.\1) |", table[0])
        return linked + "".join(f"\n\n::: jaxsim.{name}\n" for name in ROW.findall(table[0]))

    is_reference = page.file.src_uri.startswith("reference/api/")
    return TABLE.sub(with_docstrings, markdown) if is_reference else markdown
