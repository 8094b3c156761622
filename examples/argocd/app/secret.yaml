apiVersion: v1
kind: Secret
metadata:
  name: db
stringData:
  password: ref+vault://secret/apps/team-a/db#/password
