# Save as .github/workflows/secrets.yaml. It needs no store credentials.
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
