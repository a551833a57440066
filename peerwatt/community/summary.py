"""summary.json, and the same for a person."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from peerwatt.agent.protocol.roster import Rules
from peerwatt.agent.storage.files import replace_file
from peerwatt.agent.storage.results import RESULTS_VERSION


def summarise(results: Sequence[Mapping[str, Any]], seconds: float) -> dict[str, Any]:
    """From the homes' result.json contents."""
    return {
        "version": RESULTS_VERSION,
        "status": "converged" if all(result["status"] == "converged" for result in results) else "gate_closed",
        "homes": len(results),
        "rounds": max((result["rounds"] for result in results), default=0),
        "messages": sum(result["messages"] for result in results),
        "bytes": sum(result["network"].get("bytes", 0) for result in results),
        "seconds": round(seconds, 3),
        "traded_kwh": sum(result["sold_kwh"] for result in results),
        "unbacked_kwh": sum(result.get("unbacked_kwh", 0.0) for result in results),
        "saving": sum(result["saving"] for result in results),
        "bill": sum(result["bill"] for result in results),
        "bill_alone": sum(result["bill_alone"] for result in results),
        "homes_with_problems": [result["home"] for result in results if result["problems"]],
    }


def write_summary(out: Path, summary: Mapping[str, Any]) -> None:
    replace_file(out / "summary.json", json.dumps(summary, indent=1) + "\n", durable=False)


def summary_text(summary: Mapping[str, Any], rules: Rules | None = None) -> str:
    ending = "converged" if summary["status"] == "converged" else "reached the gate"
    lines = [
        f"{summary['homes']:,} homes {ending} after {summary['rounds']:,} rounds and settled"
        f" in {summary['seconds']:.1f} s.",
        f"  Energy traded  {summary['traded_kwh']:,.1f} kWh{_unbacked(summary)}",
        f"  Saving         {summary['saving']:,.2f} in the tariff's money, counting battery wear and comfort",
        f"  Bills          {summary['bill']:,.2f}, against {summary['bill_alone']:,.2f} alone",
        f"  Traffic        {summary['messages']:,} offers, {summary['bytes'] / 1e6:,.1f} MB",
    ]
    if troubled := summary["homes_with_problems"]:
        names = ", ".join(troubled[:5]) + (f" and {len(troubled) - 5} more" if len(troubled) > 5 else "")
        lines.append(f"  Peer problems  see result.json of {names}")
    if rules and rules.method != "admm" and summary["status"] != "converged":
        lines.append(f"If the imbalance in convergence.csv has stopped falling, --step {rules.step:g} is too large.")
    return "\n".join(lines)


def _unbacked(summary: Mapping[str, Any]) -> str:
    if (kwh := summary.get("unbacked_kwh", 0.0)) < 0.05:
        return ""
    share = kwh / summary["traded_kwh"]
    return f", of which no meter's export backs {kwh:,.1f} ({share:.0%}); [sharing] rules that out"
