# Stands in for a secret store. Real values never belong in a plain file.
common:
  smtp: fake-common-smtp
  token: fake-common-token
  password: fake-common-password
app:
  token: fake-app-token
  password: fake-app-password
special:
  password: fake-special-password
