"""Tables in HTML, for results in a notebook."""

from collections.abc import Iterable, Sequence
from html import escape


def table(rows: Iterable[Sequence[str]], header: Sequence[str] = (), caption: str = "") -> str:
    """Every text is escaped. With no rows there is no table."""

    def line(tag: str, cells: Sequence[str]) -> str:
        each = (f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{''.join(each)}</tr>"

    body = "".join(line("td", row) for row in rows)
    if not body:
        return ""
    title = f'<caption style="text-align: left">{escape(caption)}</caption>' if caption else ""
    head = f"<thead>{line('th', header)}</thead>" if header else ""
    return f"<table>{title}{head}<tbody>{body}</tbody></table>"


def paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)
