repos:
  - repo: local
    hooks:
      - id: secretref-check
        name: no plain values in Secrets
        entry: kubectl-secretref check --
        language: system
        files: \.(ya?ml|json)$
