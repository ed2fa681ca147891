#!/usr/bin/env bash
# Makes a base image for deploy/Dockerfile where none can be pulled: Debian 12 with Python 3.11, from the mirror
# that this machine's apt uses. Needs root and debootstrap.
set -euo pipefail

image=${1:?usage: debian-base.sh IMAGE_NAME}
# shellcheck disable=SC2016  # apt expands this, not the shell
mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' 'Identifier: Packages' | sed -n 1p)
: "${mirror:?apt knows no Debian mirror; run apt-get update}"

root=$(mktemp -d)
trap 'rm -rf --one-file-system "$root"' EXIT
chmod 755 "$root"

debootstrap --variant=minbase --include=python3,python3-venv bookworm "$root" "$mirror"
tar --create --directory "$root" --exclude='./var/cache/apt/*' --exclude='./var/lib/apt/lists/*' \
    --exclude='./usr/share/locale/*' --exclude='./usr/share/man/*' . | docker import - "$image"
