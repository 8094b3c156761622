apiVersion: v1
kind: Secret
metadata:
  name: db
  namespace: prod
stringData:
  username: fake-user
  password: fake-password
