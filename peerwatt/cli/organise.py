"""`peerwatt organise`."""

from pathlib import Path

import click

folder_argument = click.argument("folder", metavar="DIR", type=click.Path(path_type=Path, file_okay=False))


@click.group("organise")
def command() -> None:
    """Keep a community's members and who may trade with whom.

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


def _warn_of_reach(folder: Path, home: str | None = None) -> None:
    from peerwatt.bootstrap.folder import read_graph
    from peerwatt.bootstrap.organise import read_contact
    from peerwatt.bootstrap.reach import reach_warnings

    bootstrap = (read_contact(folder) or "").partition("@")[2]
    for warning in reach_warnings(*read_graph(folder), bootstrap, home):
        click.echo(f"Warning: {warning}", err=True)
