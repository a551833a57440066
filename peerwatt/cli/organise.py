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
def init(folder: Path, address: str, timezone: str) -> None:
    """Make the bootstrap's key, the terms and an empty member list."""
    from peerwatt.bootstrap import organise

    contact = organise.start_community(folder, address, timezone)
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
    click.echo(f"{member.id} is a member, {member.address or 'behind NAT'}, with {len(linked)} peer(s).")
    _warn_of_unreachable(folder, member.id)


@command.command()
@folder_argument
@click.argument("home", metavar="ID")
def remove(folder: Path, home: str) -> None:
    """Remove a member and its pairs. Contracts already confirmed stand."""
    from peerwatt.bootstrap import organise

    organise.remove(folder, home)
    click.echo(f"{home} is removed.")


@command.command()
@folder_argument
@click.argument("home", metavar="ID")
@click.argument("peers", metavar="PEER...", nargs=-1, required=True)
def link(folder: Path, home: str, peers: tuple[str, ...]) -> None:
    """Let a member trade with these peers."""
    from peerwatt.bootstrap import organise

    click.echo(f"{organise.link(folder, home, peers)} pair(s) added.")
    _warn_of_unreachable(folder, home)


@command.command()
@folder_argument
@click.argument("home", metavar="ID")
@click.argument("peers", metavar="PEER...", nargs=-1, required=True)
def unlink(folder: Path, home: str, peers: tuple[str, ...]) -> None:
    """Stop a member trading with these peers."""
    from peerwatt.bootstrap import organise

    click.echo(f"{organise.unlink(folder, home, peers)} pair(s) removed.")


@command.command("list")
@folder_argument
def list_members(folder: Path) -> None:
    """Check the folder, and show the contact, the members and their peers."""
    from peerwatt.bootstrap import organise
    from peerwatt.bootstrap.folder import read_setup

    organise.require_folder(folder)
    setup = read_setup(folder)
    peers: dict[str, list[str]] = {home: [] for home in setup.members}
    for a, b in setup.pairs:
        peers[a].append(b)
        peers[b].append(a)
    if contact := organise.read_contact(folder):
        click.echo(f"Contact: {contact}")
    click.echo(f"{len(setup.members)} member(s), {len(setup.pairs)} pair(s)")
    for home, member in setup.members.items():
        listed = ", ".join(sorted(peers[home])) or "none"
        click.echo(f"  {home}  key {member.key[:8]}…  {member.address or 'behind NAT'}  peers: {listed}")
    _warn_of_unreachable(folder)


def _warn_of_unreachable(folder: Path, home: str | None = None) -> None:
    from peerwatt.bootstrap.directory import describe_unreachable
    from peerwatt.bootstrap.folder import read_graph, unreachable_pairs

    if pairs := [pair for pair in unreachable_pairs(*read_graph(folder)) if home is None or home in pair]:
        click.echo(f"Warning: {describe_unreachable(pairs)}", err=True)
