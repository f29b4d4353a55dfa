#!/bin/sh
# Installs emu as a systemd service, on Raspberry Pi OS or Debian 12 and later.
set -eu
umask 022

usage() {
    cat <<'END'
Usage: sudo deploy/install.sh [--audit] [--web] [--from WHEEL] [--force]
       sudo deploy/install.sh --go-back
       sudo deploy/install.sh --uninstall [--purge] [--force]

emu needs an MQTT broker, such as Mosquitto, here or elsewhere. This does not install one.
Run it again to upgrade. It keeps the last version, and goes back to it if the new one does not
start. It never changes the config.

  --audit       Also install what emu audit needs. Upgrades keep it.
  --web         The same for emu web, the local page.
  --from WHEEL  Install this wheel, in place of the checkout that holds this script.
  --go-back     Return to the version before the last upgrade.
  --uninstall   Stop emu and remove it, but keep /etc/emu and /var/lib/emu.
  --purge       With --uninstall: remove those too, the user, and changes to the units.
  --force       Upgrade though the new version refuses the config or its table; or
                uninstall though the inverter's settings have not been restored.
  --root DIR    Try it out below DIR. No user is made and no service is touched.

PYTHON names the interpreter to use. The default is /usr/bin/python3.
With --root, SYSTEMCTL may name a stand-in for systemctl.
END
}

fail() {
    echo "install.sh: $*" >&2
    exit 1
}

# Runs a command that changes the live system, which a scratch root does not have.
live() {
    [ -n "$root" ] || "$@"
}

services() {
    if [ -z "$root" ]; then systemctl "$@"; else "${SYSTEMCTL:-true}" "$@"; fi
}

# Whether the emu in this environment accepts the owner's config and its table.
accepts_config() {
    "$1/bin/python" -I - "$etc/emu.toml" <<'END'
import sys
from emu.config import load_config
from emu.errors import EmuError
from emu.policy.registry import stored_table
try:
    stored_table(load_config(sys.argv[1]))
except EmuError as error:
    sys.exit(str(error))
END
}

is_our_command() {
    grep -qs "Written by emu's installer" "$command"
}

lock() {
    mkdir -p "$opt/versions"
    exec 9<"$opt"
    flock -n 9 || fail "another installer is running. Wait for it."
    trap remove_unused EXIT
    trap 'exit 1' HUP INT TERM
}

remove_unused() {
    rm -rf "$opt/state"
    for each in "$opt"/versions/*; do
        case $each in
        "$(readlink "$opt/current")" | "$(readlink "$opt/previous")") ;;
        *) rm -rf "$each" ;;
        esac
    done
}

# The new version is built beside the old, which runs on untouched if anything fails.
build() {
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail "$python is not Python 3.11 or later. Use Debian 12 or later, or set PYTHON."
    "$python" -c 'import ensurepip' 2>/dev/null ||
        fail "Python's venv is missing. Run: sudo apt install python3-venv"
    [ -e "$source" ] || fail "$source does not exist. Give --from a wheel's path."
    [ ! -e "$command" ] || is_our_command ||
        fail "$command is another program, or an emu installed another way. Remove it first."
    [ "$(getconf LONG_BIT)" = 64 ] ||
        echo "This system is 32-bit, where NumPy and the audit may have to be compiled."
    ! "$opt/current/bin/python" -I -c 'import sklearn' 2>/dev/null || audit=audit
    ! "$opt/current/bin/python" -I -c 'import flask' 2>/dev/null || web=web
    extras=$audit${audit:+${web:+,}}$web

    lock
    new=$(mktemp -d "$opt/versions/XXXXXX")
    chmod 755 "$new"
    echo "Installing from $source. On a Pi this takes some minutes."
    "$python" -m venv "$new"
    "$new/bin/python" -I -m pip install --quiet --disable-pip-version-check --no-cache-dir \
        --prefer-binary "$(realpath "$source")${extras:+[$extras]}" ||
        fail "pip failed, and nothing was changed. Check the network and the disk's free space."
    version=$("$new/bin/emu" --version) || fail "the new version does not start. Nothing was changed."
    if [ -z "$force" ] && accepts_config "$opt/current" 2>/dev/null && ! accepts_config "$new"; then
        fail "the new version refuses what the old one runs with, so nothing was changed." \
            "To upgrade first and correct that afterwards, add --force."
    fi
}

# Makes the version in this folder the current one, with its own units.
point_to() {
    install -m 644 "$1"/units/*.service "$units"
    ln -sfn "$1" "$opt/next"
    mv -T "$opt/next" "$opt/current"
    services daemon-reload
}

# systemd waits until the daemon is ready. One that then crashes is not active a moment later.
start_again() {
    [ -n "$running" ] || return 0
    services restart $running || return
    for _ in 1 2 3 4 5 6 7 8 9 10; do
        live sleep 1
        for unit in $running; do
            services is-active --quiet "$unit" || return
        done
    done
}

# Changes to the version in this folder, and back again if what was running does not start.
switch_to() {
    old=$(readlink "$opt/current") || {
        point_to "$1"
        return
    }
    running=''
    for unit in emu-sim.service emu.service; do
        ! services is-active --quiet "$unit" || running="$running $unit"
        [ ! -e "$units/$unit" ] || install -D -m 644 -t "$old/units" "$units/$unit"
    done
    trap '' HUP INT TERM # a lost terminal must not leave emu stopped
    [ -z "$running" ] || services stop $running
    # The old version may not understand what the new one saves.
    [ ! -d "$state" ] || cp -aT "$state" "$opt/state" || rm -rf "$opt/state"
    if point_to "$1" && start_again; then
        ln -sfn "$old" "$opt/previous"
        # Only now, as a page that does not start is no reason to go back.
        services try-restart emu-web.service || true
        return
    fi
    [ -z "$running" ] || services stop $running || true
    [ ! -d "$opt/state" ] || cp -aT "$opt/state" "$state" || true
    point_to "$old"
    start_again || fail "neither version starts. The old one is in place. See: journalctl -u emu"
    fail "$version did not start, so the old version runs again. See why: journalctl -u emu"
}

go_back() {
    [ -d "$opt/previous" ] || fail "there is no earlier version to go back to."
    lock
    version=$("$opt/previous/bin/emu" --version)
    switch_to "$(readlink "$opt/previous")"
    echo "Went back to $version. Check its mode with: sudo emu status $etc/emu.toml"
}

install_emu() {
    build
    echo 'u emu - "emu daemon" /var/lib/emu' | live systemd-sysusers -
    if [ ! -d "$etc" ]; then
        # A table shows the household's habits. Files made here take the folder's group.
        mkdir -p "$etc/credentials"
        live chgrp emu "$etc"
        chmod 2750 "$etc"
        chmod 00700 "$etc/credentials"
    fi
    mkdir -p "$units" "${command%/*}"
    install -D -m 644 -t "$new/units" "$checkout"/systemd/*.service
    cat >"$command.new" <<END
#!/bin/sh
# Written by emu's installer. With sudo, commands find the password that systemd gives the service.
export CREDENTIALS_DIRECTORY="\${CREDENTIALS_DIRECTORY:-$etc/credentials}"
exec "$opt/current/bin/emu" "\$@"
END
    chmod 755 "$command.new"
    mv "$command.new" "$command"

    live sync -f "$new" # so that after a power cut the link never leads to half a version
    switch_to "$new"

    echo "Installed $version."
    [ -e "$etc/emu.toml" ] || cat <<END
Nothing runs yet. emu needs an MQTT broker, to show its state and to be turned off. If you have
none, run: sudo apt install mosquitto
Write $etc/emu.toml, as docs/install.md shows, and then:
  sudo emu doctor $etc/emu.toml
  sudo systemctl enable --now emu
END
}

is_unreleased() {
    for record in "$state"/taken-*.json "$state"/*/taken-*.json "$state/inverter.json"; do
        [ ! -e "$record" ] || return 0
    done
    return 1
}

uninstall_emu() {
    # The daemon first: it hands the battery back as it stops.
    for unit in emu.service emu-sim.service emu-web.service; do
        [ ! -e "$units/$unit" ] || services stop "$unit"
    done
    if [ -z "$force" ] && is_unreleased; then
        fail "emu is stopped, but has not restored the inverter's settings. Once that answers," \
            "run: sudo emu release $etc/emu.toml. To remove emu all the same, add --force."
    fi
    for unit in emu.service emu-sim.service emu-web.service; do
        [ ! -e "$units/$unit" ] || services disable --quiet "$unit"
        rm -f "$units/$unit"
        [ -z "$purge" ] || rm -rf "$units/$unit.d"
    done
    services daemon-reload
    ! is_our_command || rm "$command"
    rm -rf "$opt/current" "$opt/previous" "$opt/next" "$opt/state" "$opt/versions"
    [ ! -d "$opt" ] || rmdir --ignore-fail-on-non-empty "$opt"
    if [ -z "$purge" ]; then
        echo "Removed emu. Kept $etc, $state and any record of the page, which --uninstall --purge removes."
        return
    fi
    rm -rf "$etc" "$state" "$root/var/lib/emu-web" "$root/var/lib/private/emu-web"
    ! getent passwd emu | grep -q ':/var/lib/emu:' || live userdel emu
    echo "Removed emu, with its config and state."
}

checkout=$(realpath "$(dirname "$0")/..")
python=${PYTHON:-/usr/bin/python3}
action=install_emu source=$checkout audit='' web='' force='' purge='' root=''
while [ $# -gt 0 ]; do
    case $1 in
    --audit) audit=audit ;;
    --web) web=web ;;
    --go-back) action=go_back ;;
    --uninstall) action=uninstall_emu ;;
    --purge) purge=yes ;;
    --force) force=yes ;;
    --from | --root)
        [ -n "${2:-}" ] || fail "$1 needs a path."
        if [ "$1" = --from ]; then source=$2; else root=$(realpath -m "$2"); fi
        shift
        ;;
    -h | --help) usage && exit ;;
    *) fail "$1 is no option. See --help." ;;
    esac
    shift
done
[ -z "$purge" ] || [ "$action" = uninstall_emu ] || fail "--purge goes with --uninstall."
[ "$root" != / ] || fail "--root is for a scratch folder. Leave it out to install for real."
live [ "$(id -u)" = 0 ] || fail "needs root. Run it with sudo."
live [ -d /run/systemd/system ] || fail "systemd is not running here. Install with pip instead."

opt=$root/opt/emu etc=$root/etc/emu state=$root/var/lib/emu
units=$root/etc/systemd/system command=$root/usr/local/bin/emu
$action
