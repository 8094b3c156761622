# With no function annotation, kustomize looks for a plugin named after apiVersion and kind.
apiVersion: secretref.dev/v1
kind: Hydrate
metadata:
  name: hydrate
