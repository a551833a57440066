#!/bin/sh
# Installs Home Assistant Core into FOLDER, on Debian, and leaves the system as it is.
# Core needs a newer Python than Debian's stable release has, so that comes from sid, through this machine's mirror.
set -eu
[ $# -eq 1 ] || { echo "usage: $0 FOLDER" >&2; exit 2; }
mkdir -p "$1" && cd "$1"
top=$PWD
python=python3.14

mkdir -p apt/lists/partial apt/cache/archives/partial apt/empty root
: > apt/status
mirror=$(apt-get indextargets --no-release-info --format '$(REPO_URI)' | grep -m1 '/debian/$')
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror sid main" > apt/sources.list
own_apt() {
    apt-get -qq -o Dir::Etc::SourceList="$top/apt/sources.list" -o Dir::Etc::SourceParts="$top/apt/empty" \
        -o Dir::State::Lists="$top/apt/lists" -o Dir::State::Status="$top/apt/status" \
        -o Dir::Cache="$top/apt/cache" -o Acquire::Languages=none -o APT::Sandbox::User="$(id -un)" "$@"
}
if [ ! -x venv/bin/python ]; then
    own_apt update
    own_apt install --download-only --no-install-recommends --yes $python lib$python-dev libstdc++6
    for package in apt/cache/archives/*.deb; do dpkg-deb -x "$package" root; done

    python3 -m venv tools
    tools/bin/pip install --quiet uv patchelf
    libraries=$top/root/usr/lib/$(uname -m)-linux-gnu
    tools/bin/patchelf --set-interpreter "$libraries"/ld-linux-*.so.? --force-rpath --set-rpath "$libraries" \
        root/usr/bin/$python
    tools/bin/uv venv --quiet --python "$top/root/usr/bin/$python" venv
fi

export SSL_CERT_FILE="${SSL_CERT_FILE:-/etc/ssl/certs/ca-certificates.crt}"
export CFLAGS="-I$top/root/usr/include/$python -idirafter $top/root/usr/include"
tools/bin/uv pip install --quiet --python venv/bin/python homeassistant==2026.11.0 paho-mqtt==2.1.0 \
    SQLAlchemy==2.0.54 fnv-hash-fast==2.0.3 psutil-home-assistant==0.0.1 aiohasupervisor==0.8.1 ifaddr==0.2.0
venv/bin/python -m homeassistant --version
