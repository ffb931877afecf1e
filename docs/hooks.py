"""What the built manual needs beyond its Markdown."""

from typing import Any


def on_page_content(html: str, **_: Any) -> str:
    """GitHub needs a bar in a table's code to be escaped, and MkDocs would show the backslash."""
    return html.replace("\\|", "|")
