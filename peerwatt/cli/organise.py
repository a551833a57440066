"""`peerwatt organise`."""

from calendar import monthrange
from datetime import datetime
from pathlib import Path

import click

from peerwatt.errors import InputError, PeerwattError

folder_argument = click.argument("folder", metavar="DIR", type=click.Path(path_type=Path, file_okay=False))


@click.group("organise")
def command() -> None:
    """Keep a community's members and who may trade with whom, and close its months.

    A running bootstrap follows these edits. They apply from the next market; a removal applies at once.
    """


@command.command()
@folder_argument
@click.option("--address", required=True, metavar="HOST:PORT", help="Where members will reach the bootstrap.")
@click.option("--timezone", default="UTC", help="The community's IANA time zone, such as Europe/Berlin.")
@click.option("--sharing", is_flag=True, help="Homes pay for what their meters saw, as in real energy communities.")
@click.option("--currency", metavar="NAME", help="The money unit of all prices, for display, such as ct or EUR.")
def init(folder: Path, address: str, timezone: str, sharing: bool, currency: str | None) -> None:
    """Make the bootstrap's key, the terms and an empty member list."""
    from peerwatt.bootstrap import organise

    contact = organise.start_community(folder, address, timezone, sharing, currency)
    port = address.rpartition(":")[2]
    click.echo(f"Check the terms in {folder / 'market.toml'}, then start the service:")
    click.echo(f"  peerwatt bootstrap {folder} --listen '*:{port}'")
    click.echo(f"Give every member this contact:\n  {contact}")


@command.command()
@folder_argument
@click.argument("line")
@click.option("--peers", metavar="ID,ID,...", show_default="every member", help="Whom it may trade with; '' for none.")
@click.option("--new-key", is_flag=True, help="Replace the key of a member who has lost or leaked the old one.")
def admit(folder: Path, line: str, peers: str | None, new_key: bool) -> None:
    """Admit a home, or change its address, by the LINE that `peerwatt init` printed."""
    from peerwatt.agent.wire.member import parse_member
    from peerwatt.bootstrap import organise

    member = parse_member(line)
    linked = organise.admit(folder, member, None if peers is None else peers.replace(",", " ").split(), new_key)
    click.echo(f"{member.id} is a member, {member.address or 'dialling out only'}, with {len(linked)} peer(s).")
    _warn_of_reach(folder, member.id)


@command.command()
@folder_argument
@click.argument("home", metavar="ID")
def remove(folder: Path, home: str) -> None:
    """Remove a member and its pairs. Contracts already confirmed stand."""
    from peerwatt.bootstrap import organise

    organise.remove(folder, home)
    click.echo(f"{home} is removed.")
    _warn_of_reach(folder)


@command.command()
@folder_argument
@click.argument("home", metavar="ID")
@click.argument("peers", metavar="PEER...", nargs=-1, required=True)
def link(folder: Path, home: str, peers: tuple[str, ...]) -> None:
    """Let a member trade with these peers."""
    from peerwatt.bootstrap import organise

    click.echo(f"{organise.link(folder, home, peers)} pair(s) added.")
    _warn_of_reach(folder, home)


@command.command()
@folder_argument
@click.argument("home", metavar="ID")
@click.argument("peers", metavar="PEER...", nargs=-1, required=True)
def unlink(folder: Path, home: str, peers: tuple[str, ...]) -> None:
    """Stop a member trading with these peers."""
    from peerwatt.bootstrap import organise

    click.echo(f"{organise.unlink(folder, home, peers)} pair(s) removed.")
    _warn_of_reach(folder)


@command.command("list")
@folder_argument
@click.option(
    "--state",
    type=click.Path(path_type=Path),
    show_default="DIR",
    help="The bootstrap's --state folder.",
)
def list_members(folder: Path, state: Path | None) -> None:
    """Check the folder, and show the contact, the members, their peers, and when each last asked for a roster."""
    from peerwatt.bootstrap import organise
    from peerwatt.bootstrap.attendance import describe_visit, read_attendance
    from peerwatt.bootstrap.folder import read_setup

    organise.require_folder(folder)
    setup, visits = read_setup(folder), read_attendance(state or folder)
    peers: dict[str, list[str]] = {home: [] for home in setup.members}
    for a, b in setup.pairs:
        peers[a].append(b)
        peers[b].append(a)
    if contact := organise.read_contact(folder):
        click.echo(f"Contact: {contact}")
    click.echo(f"{len(setup.members)} member(s), {len(setup.pairs)} pair(s)")
    for home, member in setup.members.items():
        listed = ", ".join(sorted(peers[home])) or "none"
        asked = describe_visit(visits.get(member.key), setup.terms)
        click.echo(
            f"  {home}  key {member.key[:8]}…  {member.address or 'dialling out only'}  {asked}  peers: {listed}"
        )
    _warn_of_reach(folder)


@command.command()
@folder_argument
@click.argument("statements", metavar="STATEMENT...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--out", required=True, type=click.Path(path_type=Path, file_okay=False), help="Folder for the CSV files."
)
@click.option("--month", type=click.DateTime(["%Y-%m"]), metavar="YYYY-MM", show_default="the statements' days")
@click.option(
    "--meters",
    multiple=True,
    type=click.Path(path_type=Path, dir_okay=False),
    help="The network operator's meter file, to check the members' readings against. May be repeated.",
)
@click.option("--meter-id", "meter_ids", multiple=True, metavar="HOME=ID", help="A home's name in that file.")
def close(
    folder: Path,
    statements: tuple[Path, ...],
    out: Path,
    month: datetime | None,
    meters: tuple[Path, ...],
    meter_ids: tuple[str, ...],
) -> None:
    """Close a month from the members' STATEMENT files, or a folder of them.

    Checks that both ends of each pair agree, lists who pays whom, and writes the allocation for the network operator.
    The exit status is 1 if a statement is missing, unfinished or disagrees; what is agreed is written all the same.
    """
    from peerwatt.bootstrap.folder import read_setup
    from peerwatt.bootstrap.organise import require_folder
    from peerwatt.community.month import closing, output
    from peerwatt.community.month.meters import check_meters
    from peerwatt.community.month.statements import read_statements

    require_folder(folder)
    setup = read_setup(folder)
    days = (month.date(), month.date().replace(day=monthrange(month.year, month.month)[1])) if month else None
    by_home, period = read_statements(statements, setup.members, days)
    names = {home: name for home, _, name in (given.partition("=") for given in meter_ids)}
    if bad := [home for home, name in names.items() if not name or home not in {*setup.members, *by_home}]:
        raise InputError(f"--meter-id {bad[0]!r} must be a member's id, then =, then its name in the meter file.")
    is_shared = any(statement.sharing for statement in by_home.values())
    if meters and not is_shared:
        raise InputError("--meters: these statements hold firm contracts, which no meter decides. Leave it out.")
    closed = closing.close(by_home, setup.members)
    closed.problems += check_meters(by_home, meters, names, setup.terms) if meters else []
    output.write_closing(out, closed)
    click.echo(output.describe_closing(closed, period, setup.terms.currency))
    if is_shared:
        click.echo(f"Wrote payments.csv, corrections.csv and the operator's allocation.csv to {out}.")
    else:
        click.echo(f"Wrote payments.csv to {out}. Firm contracts allocate no metered energy; [sharing] does.")
    if closed.problems:
        raise PeerwattError("\n".join(["These days are not closed yet:", *closed.problems]))


def _warn_of_reach(folder: Path, home: str | None = None) -> None:
    from peerwatt.bootstrap.folder import read_graph
    from peerwatt.bootstrap.organise import read_contact
    from peerwatt.bootstrap.reach import reach_warnings

    bootstrap = (read_contact(folder) or "").partition("@")[2]
    for warning in reach_warnings(*read_graph(folder), bootstrap, home):
        click.echo(f"Warning: {warning}", err=True)
