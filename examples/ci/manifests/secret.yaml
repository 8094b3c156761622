apiVersion: v1
kind: Secret
metadata:
  name: db
  namespace: prod
stringData:
  username: ref+vault://secret/apps/prod/db#/username
  password: fake-password
