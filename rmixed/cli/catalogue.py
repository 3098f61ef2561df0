"""``rmixed datasets``."""

from __future__ import annotations

from argparse import Namespace

from rmixed._atomic import atomic_file
from rmixed.cli.formats import table_kind, write_table
from rmixed.cli.inputs import given, refuse
from rmixed.cli.output import show, to_json
from rmixed.datasets import catalogue, load
from rmixed.report.document import Facts, Heading, Paragraph, Report, Table


def datasets(arguments: Namespace, said: list[str]) -> None:
    entries = catalogue()
    if (name := arguments.name) is None:
        refuse(given(arguments, "output"), "needs the name of a data set")
        rows = [
            [str(key), f"{entry['rows']:,}", entry["family"], entry["formula"]] for key, entry in entries.iterrows()
        ]
        table = Table(["Name", "Rows", "Family", "A usual model"], rows, "lrll")
        return show(to_json(entries) if arguments.json else Report([table]))
    data, entry = load(name), entries.loc[name]
    if arguments.output is not None:
        kind = table_kind(arguments.output)
        with atomic_file(arguments.output) as file:
            write_table(file, [data], kind)
    family = "" if entry["family"] == "gaussian" else f" --family {entry['family']}"
    facts = [
        ("Rows", f"{len(data):,}"),
        ("Columns", ", ".join(data.columns)),
        ("Source", entry["source"]),
        ("Taken from", f"R's {entry['package']}, under {entry['licence']}"),
    ]
    usage = Facts([("Try", f'rmixed fit {name} "{entry["formula"]}"{family}')], code=True)
    report = Report([Heading(name, 1), Paragraph(entry["description"]), Facts(facts), usage])
    return show(to_json(entry) if arguments.json else report)
