apiVersion: secretref.dev/v1
kind: Check
metadata:
  name: check
  annotations:
    config.kubernetes.io/function: |
      exec:
        path: kubectl-secretref
spec:
  # Without it, kustomize fails and prints a whole resource.
  omitItems: true
