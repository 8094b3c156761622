apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
metadata:
  name: app
resources:
  - secret.yaml
transformers:
  - hydrate.yaml
