version: 1
commandUpdated:
  generators:
    - command: kubectl-secretref hydrate -f app
