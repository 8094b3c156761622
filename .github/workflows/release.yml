name: release

on:
  push:
    tags: ['v*']

permissions:
  contents: read

jobs:
  # Each target is built on its own platform, where it gets a code cache and is run once. Windows cannot build.
  build:
    strategy:
      matrix:
        include:
          - { target: linux-amd64, runner: ubuntu-24.04 }
          - { target: linux-arm64, runner: ubuntu-24.04-arm }
          - { target: darwin-amd64, runner: macos-15-intel }
          - { target: darwin-arm64, runner: macos-15 }
          - { target: windows-amd64, runner: ubuntu-24.04 }
    runs-on: ${{ matrix.runner }}
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-node@v7
        with:
          node-version: 24
      - name: Check that the tag is the package's version
        run: test "$GITHUB_REF_NAME" = "v$(node -p 'require("./package.json").version')"
      - run: npm run release -- --target ${{ matrix.target }}
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.target }}
          path: release/kubectl-secretref_*
          if-no-files-found: error

  run-on-windows:
    needs: build
    runs-on: windows-2025
    steps:
      - uses: actions/download-artifact@v8
        with:
          name: windows-amd64
      - run: |
          Expand-Archive kubectl-secretref_*.zip -DestinationPath .
          if ((./kubectl-secretref.exe get 'ref+echo://works') -ne 'works') { exit 1 }

  draft:
    needs: [build, run-on-windows]
    runs-on: ubuntu-24.04
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v7
        with:
          persist-credentials: false
      - uses: actions/setup-node@v7
        with:
          node-version: 24
      - uses: actions/download-artifact@v8
        with:
          path: release
          merge-multiple: true
      - run: |
          home=$GITHUB_SERVER_URL/$GITHUB_REPOSITORY
          npm run release -- --index-only --homepage "$home" --base-url "$home/releases/download/$GITHUB_REF_NAME"
      - run: gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes release/*
        env:
          GH_TOKEN: ${{ github.token }}
