apiVersion: v1
kind: Secret
metadata:
  name: app
stringData:
  01-common: hoistedobjref+file://../fake-store.yaml#/common/*
  02-app: hoistedobjref+file://../fake-store.yaml#/app/*
  password: ref+file://../fake-store.yaml#/special/password
