"""A result's wording, laid out as text for a terminal, as HTML for a notebook, or as a page. All text is escaped."""

import base64
from collections.abc import Iterable
from html import escape

from fmmd_spark.results.wording import Wording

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


def page(title: str, wording: Wording, png: bytes, explanation: list[str]) -> str:
    body = fragment(wording)
    if explanation:
        body += "<h2>What holds it back</h2>" + _paragraphs(explanation)
    title = escape(title)
    return (
        f'<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8"><title>fmmd: {title}</title></head>'
        '<body style="font-family:sans-serif;max-width:1100px;margin:2em auto;padding:0 1em">'
        f'<h1>{title}</h1><img style="max-width:100%" alt="The selection, and each label against its quota" '
        f'src="data:image/png;base64,{base64.b64encode(png).decode()}">{body}</body></html>\n'
    )
