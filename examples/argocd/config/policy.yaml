# What every app may read. generate.sh adds the path of the app's own namespace.
apiVersion: secretref.dev/v1
kind: Policy
rules:
  - allow: ["vault://secret/shared/**"]
