"""From a file of any format to a table of text cells. A format's module is loaded when a file needs it."""

import re
from collections.abc import Iterator
from itertools import chain, islice

from peerwatt.agent.readers.series.shapes.delimited import delimited_table
from peerwatt.agent.readers.series.sheet import Table
from peerwatt.agent.readers.series.source import Source
from peerwatt.agent.readers.text import opened, read_text, text_chunks

_NEM12 = r'(?mi)^ *"?200"?([,;\t])(?!"?\d{8}\W).*\b[km]?(wh?|va\w*)\b.*\s+"?300\W+\d{8}\W'


def open_table(source: Source, max_json_bytes: int) -> Table:
    path = source.path
    with opened(path) as file:
        zipped = file.read(4) == b"PK\x03\x04"
    if zipped:
        from peerwatt.agent.readers.series.shapes.workbook import workbook_table

        return workbook_table(source)
    rest = text_chunks(path, source.encoding)
    head = "".join(islice(rest, 1))
    unread = [chain([head], rest)]

    def chunks() -> Iterator[str]:
        return unread.pop() if unread else text_chunks(path, source.encoding)

    if re.match(r"\s*(//.*\s*)?(\{|\[\s*[\[{\]])", head):
        from peerwatt.agent.readers.series.shapes.documents import json_table

        return json_table(source, read_text(path, source.encoding, max_json_bytes))
    if re.match(r"\s*<", head):
        from peerwatt.agent.readers.series.shapes.markup import xml_table

        return xml_table(path, chunks())
    if nem12 := re.search(_NEM12, head[:20_000]):
        from peerwatt.agent.readers.series.shapes.nem12 import nem12_table

        return nem12_table(path, chunks(), nem12[1])
    return delimited_table(source, head, chunks)
