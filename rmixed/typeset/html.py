"""Documents as HTML: a fragment for a notebook, or a page that needs no other file."""

from __future__ import annotations

import base64
import html
import io
from collections.abc import Sequence

from rmixed.typeset.blocks import Block, Facts, Figure, Heading, Paragraph, Table, hanging, visible

# Text and background take the colours of the page around them, so that dark notebook themes work.
_STYLE = """
.rmixed {line-height: 1.45; overflow-wrap: anywhere}
.rmixed h3 {font-size: 1.3em; margin: .6em 0 .4em}
.rmixed h4 {font-size: 1.05em; margin: 1.3em 0 .3em}
.rmixed p {margin: .5em 0; text-align: left}
.rmixed .lead {border-left: 4px solid #0072b2; background: #0072b21a; padding: .5em .8em}
.rmixed .note {font-size: .88em; opacity: .8; margin: .25em 0}
.rmixed code {white-space: pre-wrap}
.rmixed .scroll {overflow-x: auto; margin: .4em 0}
.rmixed table {border-collapse: collapse; margin: 0; table-layout: auto; font-variant-numeric: tabular-nums;
  border-top: 1.5px solid; border-bottom: 1.5px solid}
.rmixed th, .rmixed td {padding: .15em .65em; white-space: pre; border: 0}
.rmixed thead tr {border-bottom: 1px solid}
.rmixed tr.rule {border-top: 1px solid #8888}
.rmixed table .l {text-align: left}
.rmixed table .r {text-align: right}
.rmixed table .h {text-align: right; padding-right: 2em}
.rmixed .h span {display: inline-block; width: 0; text-align: left}
.rmixed figure {margin: 1em 0}
.rmixed img {max-width: 100%; height: auto}
"""
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title}</title>
<style>body {{font-family: system-ui, sans-serif; max-width: 58em; margin: 2em auto; padding: 0 1em}}</style>
</head>
<body>
{body}
</body>
</html>
"""
_PIXEL_DENSITY = 2


def to_html(blocks: Sequence[Block]) -> str:
    # The last two classes keep a notebook from reading the text between two dollar signs as mathematics.
    opening = f'<div class="rmixed tex2jax_ignore mathjax_ignore">\n<style>{_STYLE}</style>'
    return "\n".join([opening, *map(_block, blocks), "</div>"])


def to_page(blocks: Sequence[Block]) -> str:
    title = next((block.text for block in blocks if isinstance(block, Heading)), "rmixed")
    return _PAGE.format(title=_escape(title), body=to_html(blocks))


def _escape(text: str) -> str:
    return html.escape(visible(text))


def _block(block: Block) -> str:
    match block:
        case Heading(text, level):
            return f"<h{level + 2}>{_escape(text)}</h{level + 2}>"
        case Paragraph(text, role):
            return f'<p class="{role}">{_escape(text)}</p>'
        case Facts(items, code):
            tag = "code" if code else "span"
            lines = [f"{_escape(label)}: <{tag}>{_escape(value)}</{tag}>" for label, value in items]
            return f"<p>{'<br>'.join(lines)}</p>"
        case Table():
            return _table(block)
        case Figure():
            return _figure(block)


def _table(table: Table) -> str:
    def cells(tag: str, row: Sequence[str]) -> str:
        return "".join(_cell(tag, cell, side) for cell, side in zip(row, table.align, strict=True))

    openings = ['<tr class="rule">' if number in table.rules else "<tr>" for number in range(len(table.rows))]
    rows = [f"{opening}{cells('td', row)}</tr>" for opening, row in zip(openings, table.rows, strict=True)]
    head = f'<div class="scroll"><table>\n<thead><tr>{cells("th", table.header)}</tr></thead>\n<tbody>'
    return "\n".join([head, *rows, "</tbody></table></div>"])


def _cell(tag: str, text: str, side: str) -> str:
    aligned, tail = hanging(text) if (tag, side) == ("td", "h") else (text, "")
    return f'<{tag} class="{side}">{_escape(aligned)}{tail and f"<span>{tail}</span>"}</{tag}>'


def _figure(figure: Figure) -> str:
    picture, stream, caption = figure.draw(), io.BytesIO(), _escape(figure.caption)
    picture.savefig(stream, format="png", dpi=96 * _PIXEL_DENSITY, metadata={"Software": None})
    source = "data:image/png;base64," + base64.b64encode(stream.getvalue()).decode()
    image = f'<img alt="{caption}" width="{96 * picture.get_figwidth():.0f}" src="{source}">'
    return f'<figure>{image}<figcaption class="note">{caption}</figcaption></figure>'
