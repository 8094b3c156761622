# Save as .github/workflows/secrets.yaml. Only the job `audit` needs a key.
name: secrets
on: [push, pull_request]
permissions:
  contents: read
  security-events: write
jobs:
  check:
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@v7
      - name: Install
        # A repository variable with the git URL of your copy of kubectl-secretref, pinned with #COMMIT.
        env:
          SOURCE: ${{ vars.SECRETREF_SOURCE }}
        run: npm install --global "$SOURCE"
      - name: Check
        run: kubectl-secretref check -f . -o sarif > secretref.sarif
      - name: Show the findings in the pull request
        if: ${{ !cancelled() && hashFiles('secretref.sarif') != '' }}
        uses: github/codeql-action/upload-sarif@v4
        with:
          sarif_file: secretref.sarif
  diff:
    if: ${{ github.event_name == 'pull_request' }}
    runs-on: ubuntu-latest
    permissions:
      contents: read
      pull-requests: write
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0
      - name: Install
        env:
          SOURCE: ${{ vars.SECRETREF_SOURCE }}
        run: npm install --global "$SOURCE"
      - name: Compare
        # With SOPS_AGE_KEY it also tells a changed value from a new data key. Whoever can open a pull request from a
        # branch of this repository can then get that key.
        env:
          BASE: ${{ github.event.pull_request.base.sha }}
        run: kubectl-secretref diff "$BASE...HEAD" -o markdown | tee diff.md >> "$GITHUB_STEP_SUMMARY"
        shell: bash
      - name: Comment
        # A pull request from a fork gets no right to comment, and has the summary.
        if: ${{ github.event.pull_request.head.repo.full_name == github.repository }}
        env:
          GH_TOKEN: ${{ github.token }}
          NUMBER: ${{ github.event.pull_request.number }}
        run: gh pr comment "$NUMBER" --body-file diff.md --edit-last --create-if-none
  audit:
    if: ${{ github.event_name == 'push' && github.ref_name == github.event.repository.default_branch }}
    runs-on: ubuntu-latest
    # Keep the key in an environment that only the default branch may use.
    environment: audit
    steps:
      - uses: actions/checkout@v7
        with:
          fetch-depth: 0
      - name: Install
        env:
          SOURCE: ${{ vars.SECRETREF_SOURCE }}
        run: npm install --global "$SOURCE"
      - name: Audit
        env:
          SOPS_AGE_KEY: ${{ secrets.SOPS_AGE_KEY }}
        run: kubectl-secretref audit
