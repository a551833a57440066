import stat

import pytest

from peerwatt.agent.keys import generate_keys, read_keys, write_keys
from peerwatt.agent.transport.address import Contact, listen_on, listen_on_loopback, parse_contact, split_address
from peerwatt.agent.wire.member import Member, parse_member
from peerwatt.errors import InputError, PeerwattError

KEY = "ab" * 32


def test_a_key_file_is_private_and_never_overwritten(tmp_path):
    path, keys = tmp_path / "home.key", generate_keys()
    write_keys(path, keys)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    with pytest.raises(InputError, match="kept"):
        write_keys(path, generate_keys())
    assert read_keys(path) == keys
    assert repr(keys) == f"Keys(public='{keys.public}')"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_key_file_survives_a_windows_editor(tmp_path, encoding):
    write_keys(path := tmp_path / "home.key", keys := generate_keys())
    path.write_text(path.read_text(), encoding, newline="\r\n")
    assert read_keys(path) == keys


def test_a_key_that_is_open_to_others_or_damaged_is_refused_without_showing_it(tmp_path):
    write_keys(path := tmp_path / "home.key", keys := generate_keys())
    path.chmod(0o644)
    with pytest.raises(InputError, match="chmod 600"):
        read_keys(path)
    path.chmod(0o600)
    path.write_text(path.read_text()[:-3])
    with pytest.raises(InputError, match="damaged") as refusal:
        read_keys(path)
    assert keys.secret.hex()[:16] not in str(refusal.value)


def test_addresses():
    assert split_address("[::1]:7401") == ("::1", 7401)
    assert parse_contact(f"{KEY.upper()}@pi.local:7400 ") == Contact(KEY, "pi.local:7400")
    for wrong in ("pi.local", "pi:0", "pi:65536", "::1:7401", "a b:1", "127.0.0.1:1;127.0.0.1:2"):
        with pytest.raises(ValueError, match="host:port"):
            split_address(wrong)


def test_a_taken_port_is_explained():
    bound, address = listen_on_loopback()
    with bound, pytest.raises(PeerwattError, match="another port"):
        listen_on(address)


def test_a_member_line_as_it_comes_out_of_an_email():
    assert parse_member(f" “oak, {KEY},\n oak.example.org:7401” ") == Member("oak", KEY, "oak.example.org:7401")
    assert parse_member(Member("oak", KEY).line()) == Member("oak", KEY)
    for wrong in ("oak", f"../oak,{KEY}", f"oak,{KEY[1:]}", f"oak,{KEY},0.0.0.0:7401"):
        with pytest.raises(InputError):
            parse_member(wrong)
