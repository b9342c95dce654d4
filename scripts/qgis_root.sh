# Sourced after setup.sh. Builds a Debian root that holds a newer QGIS, and runs commands inside it.
# shellcheck shell=bash

ROOTS=${TERRAIN_QGIS_ROOTS:-${XDG_CACHE_HOME:-$HOME/.cache}/analytic-terrain}

debian_suite_for() {
    case $1 in
    3.40) echo trixie ;;
    3.44) echo forky ;;
    *) echo "QGIS $1 is not in Debian. Choose 3.40 or 3.44." >&2 && return 1 ;;
    esac
}

# The archive that this machine's own apt uses, which may be a mirror or a proxy.
debian_archive() {
    local query=(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian')
    [ -n "$("${query[@]}")" ] || as_root apt-get update -qq >&2
    "${query[@]}" | sed -n 1p
}

# need_root VERSION PIP ARGUMENTS...: sets QGIS_ROOT. It is built again only if the packages asked for change.
need_root() {
    local version=$1 suite packages stamp found
    shift
    suite=$(debian_suite_for "$version")
    packages="${QGIS_PACKAGES[*]} git"
    QGIS_ROOT="$ROOTS/qgis-$version"
    mkdir -p "$ROOTS"

    # The stamp is written last, so a build that was cut short is started again.
    stamp="$suite $packages"
    if [ "$(cat "$QGIS_ROOT.made-from" 2>/dev/null)" != "$stamp" ] || [ ! -d "$QGIS_ROOT" ]; then
        need_packages mmdebstrap debian-archive-keyring
        echo "Building Debian $suite with QGIS $version in $QGIS_ROOT. It takes some minutes and about 2 GB."
        rm -f "$QGIS_ROOT.made-from" "$QGIS_ROOT.tools-from"
        as_root rm -rf --one-file-system "$QGIS_ROOT"
        apt-config dump | grep -E '^Acquire::(Check-|Retries|https?::)' >"$SCRATCH/apt.conf" || true
        # In a mount namespace of its own, so that an interrupted build leaves nothing mounted.
        as_root unshare --mount mmdebstrap --quiet --variant=minbase --include="$packages" \
            --aptopt="$SCRATCH/apt.conf" --dpkgopt=force-unsafe-io \
            "$suite" "$QGIS_ROOT" "deb $(debian_archive) $suite main"
        echo "$stamp" >"$QGIS_ROOT.made-from"
    fi

    found=$(as_root chroot "$QGIS_ROOT" dpkg-query -W -f '${Version}' qgis)
    if [[ ${found#*:} != "$version".* ]]; then
        echo "Debian $suite holds QGIS $found, not $version. Update debian_suite_for in scripts/qgis_root.sh." >&2
        exit 1
    fi

    # pip may not reach an index from inside. These packages are pure Python, so they are put there from outside.
    if [ "$(cat "$QGIS_ROOT.tools-from" 2>/dev/null)" != "$*" ]; then
        "$ROOT/.venv/bin/python" -m pip install --quiet --no-compile --target "$SCRATCH/tools-$version" "$@"
        as_root rm -rf "$QGIS_ROOT/opt/tools"
        as_root cp -r "$SCRATCH/tools-$version" "$QGIS_ROOT/opt/tools"
        echo "$*" >"$QGIS_ROOT.tools-from"
    fi
}

# in_root COMMAND...: runs it in QGIS_ROOT, in a copy of the checkout, with a /tmp that is thrown away.
in_root() {
    local settings=(PATH=/usr/bin:/bin HOME=/tmp LANG=C.UTF-8 PYTHONPATH=/opt/tools PYTHONPYCACHEPREFIX=/var/cache/python
        QT_QPA_PLATFORM=offscreen XDG_RUNTIME_DIR=/tmp QGIS_CUSTOM_CONFIG_PATH=/tmp/qgis OPENBLAS_NUM_THREADS=1)
    local name
    for name in OPENBLAS_CORETYPE OPENBLAS_L2_SIZE; do
        [ -z "${!name:-}" ] || settings+=("$name=${!name}")
    done
    [ -z "${TERRAIN_TEST_DATA:-}" ] || settings+=(TERRAIN_TEST_DATA=/data)
    # shellcheck disable=SC2016
    as_root unshare --mount bash -euc '
        root=$1 checkout=$2 data=$3 scratch=$4
        shift 4
        trap "rm -rf \"$scratch\"" EXIT
        mkdir -p "$root/data" "$scratch/checkout"
        tar -c -C "$checkout" --exclude=".venv*" --exclude=".*_cache" --exclude=__pycache__ . |
            tar -x -C "$scratch/checkout" --no-same-owner
        [ -z "$data" ] || mount --bind -o ro "$data" "$root/data"
        mount --bind "$scratch" "$root/tmp"
        mount --rbind /dev "$root/dev"
        mount --rbind /proc "$root/proc"
        chroot "$root" env -i --chdir=/tmp/checkout "$@"
    ' in_root "$QGIS_ROOT" "$ROOT" "${TERRAIN_TEST_DATA:-}" "$SCRATCH/inside" "${settings[@]}" "$@"
}
