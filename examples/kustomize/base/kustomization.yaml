apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - pod.yaml
secretGenerator:
  - name: db
    literals:
      - password=ref+file://../fake-store.yaml#/db/password
validators:
  - check.yaml
