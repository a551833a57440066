"""`peerwatt demo`."""

from pathlib import Path

import click

from peerwatt.agent.protocol.roster import Rules
from peerwatt.cli.run import clear
from peerwatt.errors import InputError, PeerwattError

HOMES, PAIRS = 50, 250


@click.command("demo")
@click.option("--out", default="peerwatt-demo", type=click.Path(path_type=Path), help="Folder for everything.")
def command(out: Path) -> None:
    """Make up 50 homes, clear their market as 50 processes, check it and write a report.

    The homes' files go to OUT/community, where you can edit them and clear them again with `peerwatt run`.
    """
    folder = out / "community"
    click.echo(f"1. Making up {HOMES} homes with PV, batteries and cars in {folder}")
    _generate(folder)
    click.echo("2. Clearing their market, one process per home (the first run also compiles the solver)")
    clear(folder, out, Rules())

    # Imported only now, or every agent would inherit them.
    from peerwatt.community.load import load_community
    from peerwatt.community.verify import verify
    from peerwatt.report import write_report

    click.echo("3. Checking the result against the central optimum")
    verdict = verify(load_community(folder), out)
    click.echo(verdict.text())
    report = write_report(out)
    if not verdict.passed:
        raise PeerwattError(f"The demo's results fail their check; {report} shows them. Please report this.")
    click.echo(f"4. Open the report: {report}")


def _generate(folder: Path) -> None:
    """A community that is there already may have been edited, so it is kept."""
    from peerwatt.community.generate import generate_community
    from peerwatt.community.save import save_community

    if (folder / "market.toml").exists():
        click.echo("   They are there from an earlier demo, and are kept.")
        return
    try:
        note = "Made-up homes from `peerwatt demo`. No profile here was measured."
        save_community(generate_community(HOMES, PAIRS, seed=0, preset="retail"), folder, note)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror}). Choose another --out.") from None
