# The database's login.
apiVersion: v1
kind: Secret
metadata:
  name: db
  namespace: prod
data:
  # Rotated every quarter.
  password: ZmFrZS1wYXNzd29yZA== # ask the database team
