"""A result's wording, laid out as text for a terminal, as HTML for a notebook, or as a page. All text is escaped."""

import base64
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from itertools import zip_longest

from fmmd_spark.results.wording import Wording, shorten

_CELL = "padding:2px 14px 2px 0;text-align:"


def summary(wording: Wording) -> str:
    lines = [f"{name:<13} {text}" for name, text in wording.lines]
    return "\n\n".join("\n".join(block) for block in (lines, _table(wording), wording.notes) if block)


def _table(wording: Wording) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*wording.table, strict=True)]
    rows = []
    for name, *numbers in wording.table:
        rows.append("  ".join([name.ljust(widths[0]), *map(str.rjust, numbers, widths[1:])]))
    if wording.below_table:
        rows.append(wording.below_table)
    return rows


def fragment(wording: Wording) -> str:
    facts = "".join(
        f'<tr><th style="{_CELL}left">{escape(name)}</th><td style="{_CELL}left">{escape(text)}</td></tr>'
        for name, text in wording.lines
    )
    counts = ""
    if wording.table:
        rows = _row("th", wording.table[0]) + "".join(_row("td", cells) for cells in wording.table[1:])
        counts = f'<table style="margin-top:1em">{rows}</table>'
    return _in_notebook(f"<table>{facts}</table>{counts}{_paragraphs([wording.below_table, *wording.notes])}")


def paragraphs(sentences: Iterable[str]) -> str:
    return _in_notebook(_paragraphs(sentences))


def _paragraphs(sentences: Iterable[str]) -> str:
    return "".join(f"<p>{escape(sentence)}</p>" for sentence in sentences if sentence)


def _in_notebook(html: str) -> str:
    """The classes keep a notebook from reading a label's dollar signs as mathematics."""
    return f'<div class="tex2jax_ignore mathjax_ignore" style="font-family:sans-serif">{html}</div>'


def _row(tag: str, cells: Iterable[str]) -> str:
    inner = "".join(
        f'<{tag} style="{_CELL}{"right" if column else "left"}">{escape(text)}</{tag}>'
        for column, text in enumerate(cells)
    )
    return f"<tr>{inner}</tr>"


def page(title: str, body: str) -> str:
    """body: in HTML."""
    title = escape(title)
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>fmmd: {title}</title></head>'
        '<body style="font-family:sans-serif;max-width:1100px;margin:2em auto;padding:0 1em">'
        f"<h1>{title}</h1>{body}</body></html>\n"
    )


def selection_page(title: str, wording: Wording, png: bytes, explanation: list[str]) -> str:
    image = (
        '<img style="max-width:100%" alt="The selection, and each label against its quota" '
        f'src="data:image/png;base64,{base64.b64encode(png).decode()}">'
    )
    held_back = "<h2>What holds it back</h2>" + _paragraphs(explanation) if explanation else ""
    return page(title, image + fragment(wording) + held_back)


@dataclass(frozen=True)
class Section:
    heading: str
    text: str
    table: Sequence[Sequence[str]] = ()  # under its headings. A cell may have a second line, of details


def sections_as_text(sections: Iterable[Section], widest: int) -> str:
    """widest: the most characters in a line of a cell."""
    blocks = []
    for section in sections:
        lines = [
            line for cells in section.table for line in zip_longest(*(cell.split("\n") for cell in cells), fillvalue="")
        ]
        rows = [[shorten(cell, widest) for cell in line] for line in lines]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = ["  ".join(map(str.ljust, cells, widths)).rstrip() for cells in rows]
        blocks.append("\n".join([f"{section.heading}. {section.text}".rstrip(), *table]))
    return "\n\n".join(blocks)


def sections_as_html(sections: Iterable[Section]) -> str:
    html = ""
    for section in sections:
        rows = (
            "<tr>" + "".join(_cell("td" if number else "th", cell) for cell in cells) + "</tr>"
            for number, cells in enumerate(section.table)
        )
        html += f"<h2>{escape(section.heading)}</h2>{_paragraphs([section.text])}"
        html += f'<table style="border-collapse:collapse">{"".join(rows)}</table>' if section.table else ""
    return _in_notebook(html)


def _cell(tag: str, text: str) -> str:
    first, _, details = map(escape, text.partition("\n"))
    details = details and f'<br><small style="opacity:0.65">{details}</small>'
    return f'<{tag} style="{_CELL}left;vertical-align:top;border-top:1px solid #ccc">{first}{details}</{tag}>'
