- id: secretref-check
  name: no plain values in Secrets
  description: Fails on plain values in Kubernetes Secrets, malformed references and policy breaches. Needs no credentials.
  entry: kubectl-secretref check --
  language: node
  files: (?i)\.(ya?ml|json)$
- id: secretref-check-system
  name: no plain values in Secrets
  description: The same, with the kubectl-secretref that is on PATH instead of one that pre-commit builds.
  entry: kubectl-secretref check --
  language: system
  files: (?i)\.(ya?ml|json)$
