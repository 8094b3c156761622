# Stands in for a secret store. Real values never belong in a plain file.
db:
  password: fake-password
