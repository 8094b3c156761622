name: ci

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  ci:
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-node@v7
        with:
          # The oldest that the package supports. The script installs Node 24 itself.
          node-version: '20.19'
      - uses: actions/setup-go@v7
        with:
          go-version: stable
          cache: false
      - uses: actions/setup-python@v7
        with:
          python-version: '3.11'
      - uses: mamba-org/setup-micromamba@v3
        with:
          init-shell: none
      # As root, which installing Debian packages, running the images and making a network namespace need.
      - run: sudo env "PATH=$PATH" bash .ci/run
