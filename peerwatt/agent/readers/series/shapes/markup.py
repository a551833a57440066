"""XML: Green Button (ESPI) feeds and ENTSO-E market documents."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import ParseError, iterparse

from peerwatt.agent.readers.findings import quoted
from peerwatt.agent.readers.series.sheet import Batch, Form, Table
from peerwatt.errors import InputError

Rows = Iterator[list[str]]

_FLOWS = {"1": "delivered", "4": "net", "19": "received"}
_WATT_HOURS, _GAS, _WATER = "72", "1", "2"
_REGISTERS = ("1", "3", "9")  # accumulationBehaviour: bulk quantity, cumulative, summation
_MOST_POINTS = 1_000_000  # since a few bytes can declare a period of centuries


class _Stream:
    def __init__(self, chunks: Iterator[str]) -> None:
        self.chunks, self.text, self.at = chunks, next(chunks).lstrip(), 0

    def read(self, size: int = 2**16) -> str:
        if self.at >= len(self.text):
            self.text, self.at = next(self.chunks, ""), 0
        self.at += size
        return self.text[self.at - size : self.at]


def xml_table(path: Path, chunks: Iterator[str]) -> Table:
    """Both keep their readings in parts of one tag, each of which is boiled down as soon as it has been parsed."""
    feed, market = _Feed(), _Market()
    try:
        for _, element in iterparse(_Stream(chunks), forbid_dtd=True):
            element.tag = element.tag.rpartition("}")[2]
            feed.take(element)
            market.take(element)
        rows, names = (feed.rows(), feed.NAMES) if feed.blocks else (market.rows(), market.names())
        first = next(rows, None)
    except DefusedXmlException:
        raise InputError(
            f"{path}: this XML or web page declares a DOCTYPE or entities, which are refused. Download the data itself."
        ) from None
    except ParseError as error:
        raise InputError(f"{path}: not valid XML ({error}). Download it again.") from None
    except (ValueError, ArithmeticError) as error:
        raise InputError(
            f"{path}: a time or number in this XML is not valid: {quoted(str(error))}. Download it again."
        ) from None
    if first is None:
        reason = f" It says {quoted(market.reason)}." if market.reason else ""
        raise InputError(
            f"{path}: this XML holds no Green Button or ENTSO-E readings.{reason} Download others, or CSV."
        )
    return Table(names, _batches(first, rows), Form())


def _batches(first: list[str], rows: Rows) -> Iterator[Batch]:
    done, batch = 0, [first, *islice(rows, 499)]
    while batch:
        yield list(range(done + 1, done + 1 + len(batch))), batch
        done, batch = done + len(batch), list(islice(rows, 500))


def _text(element: Element, path: str) -> str:
    return element.findtext(path, "").strip()


class _Feed:
    """Entries refer to each other by links: a block of readings to its meter reading, and that to its type."""

    NAMES = ["usage point", "flow direction", "start", "end", "Wh"]  # noqa: RUF012

    def __init__(self) -> None:
        self.blocks: list[tuple[list[str], list[tuple[int, int, str]]]] = []
        self.types: dict[str, dict[str, str]] = {}
        self.meter_readings: list[list[str]] = []
        self.services: dict[str, str] = {}
        self._readings: list[tuple[int, int, str]] = []

    def take(self, element: Element) -> None:
        if element.tag == "IntervalReading":
            start, length = (int(float(_text(element, f"timePeriod/{it}") or 0)) for it in ("start", "duration"))
            self._readings.append((start, length, _text(element, "value")))
            element.clear()
        elif element.tag == "entry":
            hrefs = sorted(element.findall("link"), key=lambda link: link.get("rel") != "self")
            links = [link.get("href", "").rstrip("/") for link in hrefs] or [""]
            if self._readings:
                self.blocks.append((links, self._readings))
                self._readings = []
            if (kind := element.find("content/ReadingType")) is not None:
                self.types[links[0]] = {field.tag: (field.text or "").strip() for field in kind}
                int(self.types[links[0]].get("powerOfTenMultiplier") or 0)
            elif element.find("content/MeterReading") is not None:
                self.meter_readings.append(links)
            elif element.find("content/UsagePoint") is not None:
                self.services[links[0]] = _text(element, "content/UsagePoint/ServiceCategory/kind")
            element.clear()

    def rows(self) -> Rows:
        """Electrical energy. Where a flow is given by the hour and also by the day, the finer readings."""
        series: dict[tuple[str, str], dict[str, list[tuple[int, int, str]]]] = {}
        for links, readings in self.blocks:
            name = self._type_of(links)
            kind = self.types.get(name, {})
            point = next((it for it in self.services if links[0].startswith(f"{it}/")), "")
            is_energy = kind.get("uom", _WATT_HOURS) == _WATT_HOURS and self.services.get(point) not in (_GAS, _WATER)
            if is_energy and (kind or not self.types):
                flow = _FLOWS.get(kind.get("flowDirection") or "1", "other")
                series.setdefault((point.rpartition("/")[2], flow), {}).setdefault(name, []).extend(readings)
        for (point, flow), by_type in series.items():
            steps = {
                it: (self.types.get(it, {}).get("accumulationBehaviour") in _REGISTERS, by_type[it][0][1])
                for it in by_type
            }
            for name in (it for it in by_type if steps[it] == min(steps.values())):
                power = int(self.types.get(name, {}).get("powerOfTenMultiplier") or 0)
                for start, length, value in by_type[name]:
                    value = value.removeprefix("-") if flow == "received" else value
                    scaled = f"{value}e{power}" if power and value else value
                    yield [point, flow, str(start), str(start + length), scaled]

    def _type_of(self, block: list[str]) -> str:
        for links in self.meter_readings:
            owns = block[0].startswith(f"{links[0]}/") or any("IntervalBlock" in it and it in links for it in block)
            if owns and (name := next((link for link in links if link in self.types), None)) is not None:
                return name
        return next(iter(self.types)) if len(self.types) == 1 else ""


class _Market:
    """A period lists its points by position. In curve type A03, one that is left out repeats the one before."""

    def __init__(self) -> None:
        self.periods: list[tuple[list[str], datetime, timedelta, list[str]]] = []
        self.columns: dict[str, None] = {}
        self.reason, self.room = "", _MOST_POINTS

    def take(self, series: Element) -> None:
        if series.tag == "Reason":
            self.reason = _text(series, "text")
        if series.tag != "TimeSeries":
            return
        money = _text(series, "currency_Unit.name")
        column = f"price ({money}/{_text(series, 'price_Measure_Unit.name') or 'MWh'})" if money else "quantity (MW)"
        self.columns[column] = None
        area = next(((it.text or "").strip() for it in series if it.tag.endswith("Domain.mRID")), "")
        sequence = _text(series, "classificationSequence_AttributeInstanceComponent.position")
        auction = _text(series, "contract_MarketAgreement.type") or _text(series, "MktPSRType/psrType")
        for period in series.findall("Period"):
            start, end = (datetime.fromisoformat(_text(period, f"timeInterval/{it}")) for it in ("start", "end"))
            resolution = _text(period, "resolution")
            if not (length := re.fullmatch(r"PT?([1-9]\d{0,3})([MHD])", resolution)) or resolution == "P1M":
                raise ValueError(resolution)
            step = timedelta(minutes=int(length[1]) * {"M": 1, "H": 60, "D": 1440}[length[2]])
            if start.tzinfo is None or end.tzinfo is None or not 0 <= (end - start) // step <= self.room:
                raise ValueError(f"{start} to {end}")
            points = {
                int(_text(it, "position")): _text(it, "price.amount" if money else "quantity")
                for it in period.findall("Point")
            }
            repeats, values = _text(series, "curveType") == "A03", [""]
            for position in range(1, (end - start) // step + 1):
                values.append(points.get(position, values[-1] if repeats else ""))
            self.periods.append(([column, area, resolution, sequence, auction], start, step, values[1:]))
            self.room -= len(values)
        series.clear()

    def names(self) -> list[str]:
        return ["domain", "resolution", "sequence", "auction", "start", "end", *self.columns]

    def rows(self) -> Rows:
        for (column, *labels), start, step, values in self.periods:
            for index, value in enumerate(values):
                edges = [(start + step * (index + later)).isoformat() for later in (0, 1)]
                yield [*labels, *edges, *(value if name == column else "" for name in self.columns)]
