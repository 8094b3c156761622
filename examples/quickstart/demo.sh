#!/usr/bin/env bash
# Sanitizes and hydrates a copy of manifests/ with a throw-away key. It leaves nothing behind.
set -euo pipefail

example=$(cd "$(dirname "$0")" && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
mkdir -p "$scratch/repo/.git"
cp -R "$example/manifests" "$scratch/repo"
cd "$scratch/repo"

secretref() {
  printf '\n$ kubectl secretref %s\n' "$*"
  env -i PATH="$PATH" HOME="$scratch/home" node "$example/../../dist/kubectl-secretref.js" "$@" 2>&1
}
show() {
  printf '\n$ %s\n' "$*"
  "$@"
}

show cat manifests/database.yaml
secretref keygen
secretref sanitize -f manifests --in-place
show cat manifests/database.yaml
show head -n 5 secrets.enc
secretref hydrate -f manifests
