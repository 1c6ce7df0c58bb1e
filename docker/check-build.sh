#!/bin/bash
# Build the last commit's image with no Docker engine or image registry, and try it out.
# Needs root, git, buildah, debootstrap and about 8 GB in TMPDIR. See docs/deployment.md.
#   docker/check-build.sh [OPTIONS FOR buildah build]
set -euo pipefail

fail() { echo "FAILED: $*" >&2; exit 1; }
[ "$(id -u)" = 0 ] || fail "run this as root, which debootstrap needs."
for tool in git buildah debootstrap; do
    command -v "$tool" > /dev/null || fail "install $tool first."
done

repository=$(dirname "$(realpath "$0")")/..
work=$(mktemp -d)
export BUILDAH_ISOLATION=chroot
buildah() {
    command buildah --root "$work/storage" --runroot "$work/run" \
        --storage-driver "${STORAGE_DRIVER:-vfs}" "$@"
}
clean_up() {
    buildah rm --all > /dev/null || true
    umount --quiet "$work/storage/overlay" 2> /dev/null || true
    rm -rf --one-file-system "$work"
}
trap clean_up EXIT

echo "== A Debian base with Python"
debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates \
    bookworm "$work/base" ${DEBIAN_MIRROR:+"$DEBIAN_MIRROR"} > "$work/log" \
    || fail "$(tail "$work/log")"
rm -f "$work"/base/var/cache/apt/archives/*.deb
# As in Debian's own images: installing nginx must not start it.
printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$work/base/usr/sbin/policy-rc.d"
base=$(buildah from scratch)
buildah add --quiet "$base" "$work/base" /
buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$base"
buildah commit --quiet --rm "$base" localhost/base

echo "== The image"
git clone --quiet "$repository" "$work/clone"
buildah build --pull-never --build-arg BASE=localhost/base -t localhost/fedts \
    -f "$work/clone/docker/Dockerfile" "$@" "$work/clone"
container=$(buildah from --pull-never localhost/fedts)

install -d "$work/data" "$work/read-only"
install -d -o 10001 -g 10001 "$work/volume"
python3 - > "$work/data/load.csv" <<'END'
import datetime, math
print("unique_id,ds,y")
for meter in range(3):
    for hour in range(600):
        stamp = datetime.datetime(2024, 1, 1) + datetime.timedelta(hours=hour)
        print(f"m{meter},{stamp},{9 + meter + 4 * math.sin(hour * math.pi / 12) + hour * 7 % 11 / 9}")
END
chmod 644 "$work/data/load.csv"

# inside SCRIPT [OPTIONS FOR buildah run]
inside() { buildah run -v "$work/data:/data:ro" "${@:2}" "$container" -- sh -euc "$1"; }

# kernels LABEL compiles|loads SCRIPT [OPTIONS FOR buildah run]
kernels() {
    local start=$SECONDS saved loaded
    inside "$3" --env NUMBA_DEBUG_CACHE=1 "${@:4}" > "$work/log" 2>&1 \
        || fail "$1: $(tail "$work/log")"
    saved=$(grep -c 'data saved' "$work/log" || true)
    loaded=$(grep -c 'data loaded' "$work/log" || true)
    echo "$1: $saved compiled, $loaded loaded, $((SECONDS - start)) s"
    case $2 in
        compiles) ((saved > 0)) ;;
        loads) ((saved == 0 && loaded > 0)) ;;
    esac || fail "$1: expected that numba only $2. $(grep 'data saved' "$work/log")"
}

echo "== User and commands"
inside '
    test "$(id -u)" = 10001; test -w /state; test -z "$(ls -A /state)"; test ! -w /opt/fedts/bin
    test ! -s /etc/pip.conf
    for command in fedts flwr flower-superlink flower-supernode flower-superexec; do
        $command --help > /dev/null
    done
    python -c "import torch; assert torch.version.cuda is None; print(torch.__version__)"
    du -shx / 2> /dev/null || true' || fail "the user or a command is not as it should be."

echo "== Bytecode"
inside 'python -v -c "import fedts.forecaster, flwr.clientapp, dp_accounting"' 2> "$work/log" \
    || fail "$(tail "$work/log")"
! grep -m 3 '^# code object from .*\.py$' "$work/log" || fail "Python compiles modules at each start."

echo "== nginx without root"
cat > "$work/data/nginx.conf" <<'END'
daemon off;
pid /tmp/nginx.pid;
events {}
http { server { listen unix:/tmp/nginx.sock; return 204; } }
END
chmod 644 "$work/data/nginx.conf"
inside '
    nginx -c /data/nginx.conf & trap "kill $!; wait" EXIT
    for _ in $(seq 50); do test -S /tmp/nginx.sock || sleep 0.2; done
    python -c "
import socket
peer = socket.socket(socket.AF_UNIX)
peer.connect(\"/tmp/nginx.sock\")
peer.sendall(b\"GET / HTTP/1.0\r\n\r\n\")
print(peer.recv(99).decode())" | grep "204 No Content"' || fail "nginx did not answer."

echo "== Kernels"
fit='fedts fit /data/load.csv --h 24 --rounds 3 --workers 1 --out "$(mktemp -d)/model"'
kernels "fit" loads 'fedts fit /data/load.csv --h 24 --rounds 3 --workers 1 --out model'
kernels "predict" loads 'fedts predict model --out forecast.csv'
inside 'test "$(grep -c "^m[0-2],2024-01-26" forecast.csv)" = 72' || fail "the forecast is wrong."
kernels "empty volume" loads "$fit" -v "$work/volume:/state"
kernels "read-only /state, other user" loads "$fit" -v "$work/read-only:/state:ro" --user 4321
other=(-v "$work/volume:/state" --env NUMBA_CPU_NAME=generic)
kernels "other CPU, first process" compiles "$fit" "${other[@]}"
kernels "other CPU, second process" loads "$fit" "${other[@]}"
echo "All checks passed."
