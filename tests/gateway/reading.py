"""Reads what an agent wrote, and what the commands say of it."""

import csv
import json

from click.testing import CliRunner

from peerwatt.cli.main import peerwatt


def invoke(*arguments, **environment):
    return CliRunner().invoke(peerwatt, list(map(str, arguments)), env=environment, catch_exceptions=False)


def ask(*arguments):
    return json.loads(invoke(*arguments, "--json").stdout)


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def column(results, name):
    return [float(row[name]) for row in rows(results / "schedule.csv")]


def result(results):
    return json.loads((results / "result.json").read_text())
