apiVersion: argoproj.io/v1alpha1
kind: ConfigManagementPlugin
metadata:
  name: secretref
spec:
  generate:
    command: [bash, /home/argocd/cmp-server/config/generate.sh]
