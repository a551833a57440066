#!/bin/sh
# Prints the path of a Compose v2 program. Debian 12 has none, so this unpacks Debian 13's, once, and installs nothing.
set -eu
cache=${XDG_CACHE_HOME:-$HOME/.cache}/peerwatt
program=$cache/docker-compose-v2
if [ ! -x "$program" ]; then
    work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
    . /etc/os-release
    mirror=$(apt-get indextargets --format '$(REPO_URI)' "Codename: $VERSION_CODENAME" 'Origin: Debian' | head -n 1)
    mkdir -p "$work/lists/partial" "$cache"
    echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror trixie main" >"$work/sources.list"
    set -- -qq -o "Dir::Etc::SourceList=$work/sources.list" -o Dir::Etc::SourceParts=- \
        -o "Dir::State::Lists=$work/lists" -o "Dir::Cache=$work" -o APT::Sandbox::User="$(id -un)"
    (cd "$work" && apt-get "$@" update && apt-get "$@" download docker-compose/trixie && dpkg -x ./*.deb root) >&2
    cp "$(find "$work/root" -type f -name docker-compose -size +1M)" "$program.$$"
    mv "$program.$$" "$program"
fi
echo "$program"
