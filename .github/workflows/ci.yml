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
      - uses: actions/checkout@v4
        with:
          persist-credentials: false
      - uses: actions/setup-node@v4
        with:
          node-version: 20
      - uses: actions/setup-go@v5
        with:
          go-version: stable
          cache: false
      - uses: actions/setup-python@v5
        with:
          python-version: '3.11'
      - name: Install kpt
        run: |
          gh release download v1.0.0-beta.56 --repo kptdev/kpt --pattern kpt_linux_amd64 --dir "$RUNNER_TEMP"
          sudo install "$RUNNER_TEMP/kpt_linux_amd64" /usr/local/bin/kpt
        env:
          GH_TOKEN: ${{ github.token }}
      # As root, which installing Debian packages and running the images need.
      - run: sudo env "PATH=$PATH" CI=true bash .ci/run
