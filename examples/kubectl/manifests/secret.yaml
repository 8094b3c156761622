apiVersion: v1
kind: Secret
metadata:
  name: db
stringData:
  password: ref+file://fake-store.yaml#/db/password
