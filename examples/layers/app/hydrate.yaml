apiVersion: secretref.dev/v1
kind: Hydrate
metadata:
  name: hydrate
  annotations:
    config.kubernetes.io/function: |
      exec:
        path: kubectl-secretref
